CREATE TABLE employee (
    id     INTEGER PRIMARY KEY,
    login  TEXT NOT NULL UNIQUE,
    name   TEXT NOT NULL,
    team   TEXT NOT NULL,
    rating INTEGER NOT NULL,
    salary INTEGER NOT NULL,
    bonus  INTEGER
);
INSERT INTO employee VALUES
    (1, 'ana',  'Ana Reyes',   'sales',   4, 61000, 5000),
    (2, 'ben',  'Ben Adeyemi', 'sales',   3, 54000, NULL),
    (3, 'cleo', 'Cleo Martin', 'support', 5, 58000, 2000);
