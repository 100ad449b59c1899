CREATE TABLE customer (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, city TEXT, since DATE, seen TIMESTAMP,
    balance DECIMAL(10, 2), score REAL, visits INTEGER, active BOOLEAN);
CREATE TABLE phone (customer INTEGER NOT NULL, number TEXT NOT NULL, PRIMARY KEY (customer, number));
CREATE TABLE purchase (id INTEGER PRIMARY KEY, customer INTEGER NOT NULL, total INTEGER NOT NULL);

INSERT INTO customer VALUES
    (1, 'Ada', 'Århus', '2020-02-29', '2024-03-09 08:05:00.25', 12.5, 0.1, 9007199254740993, 1),
    (2, 'Bo <b>', 'Århus', '1999-12-31', '1969-12-31 23:59:59', -0.05, 1e300, 2, 0),
    (3, 'Cy', NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO phone VALUES (1, '1'), (1, '2, "x"'), (2, '3');
INSERT INTO purchase VALUES (1, 1, 10), (2, 1, 20), (3, 2, 5);
