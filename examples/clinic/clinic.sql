CREATE TABLE staff (
    id   INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    role TEXT NOT NULL
);

CREATE TABLE patient (
    id        INTEGER PRIMARY KEY,
    name      TEXT NOT NULL,
    born      DATE NOT NULL,
    doctor_id INTEGER REFERENCES staff
);

CREATE TABLE visit (
    patient_id INTEGER NOT NULL REFERENCES patient,
    staff_id   INTEGER NOT NULL REFERENCES staff,
    day        DATE NOT NULL
);

INSERT INTO staff VALUES
    (1, 'Amara Okafor', 'doctor'),
    (2, 'Jonas Lindqvist', 'doctor'),
    (3, 'Mei Tanaka', 'nurse'),
    (4, 'Paul Renard', 'reception');

INSERT INTO patient VALUES
    (101, 'Ines Duarte', '1958-04-12', 1),
    (102, 'Tomasz Wójcik', '1984-11-03', 1),
    (103, 'Leila Haddad', '1971-07-29', 2),
    (104, 'Sam O''Neill', '2001-01-17', NULL);

INSERT INTO visit VALUES
    (101, 1, '2025-03-03'),
    (101, 3, '2025-03-03'),
    (101, 3, '2025-06-09'),
    (103, 2, '2025-05-20'),
    (104, 3, '2025-02-11');
