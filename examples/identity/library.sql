CREATE TABLE reader (
    card   INTEGER PRIMARY KEY,
    name   TEXT NOT NULL,
    ticket TEXT NOT NULL
);

CREATE TABLE loan (
    card  INTEGER NOT NULL REFERENCES reader,
    title TEXT NOT NULL
);

INSERT INTO reader VALUES
    (1, 'Noor Rahman', 'adult'),
    (2, 'Emil Varga', 'junior'),
    (3, 'Greta Holm', 'junior');

INSERT INTO loan VALUES
    (1, 'A History of Rowing'),
    (2, 'Knots for Beginners'),
    (3, 'The Night Sky');
