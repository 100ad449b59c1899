-- The laboratory knows a patient only by number, and also serves other clinics.
CREATE TABLE sample (
    barcode    TEXT PRIMARY KEY NOT NULL,
    subject_no INTEGER NOT NULL,
    collected  DATE NOT NULL
);

CREATE TABLE assay (
    code        TEXT PRIMARY KEY NOT NULL,
    label       TEXT NOT NULL,
    upper_limit DECIMAL(6, 2) NOT NULL
);

CREATE TABLE result (
    barcode TEXT NOT NULL REFERENCES sample,
    code    TEXT NOT NULL REFERENCES assay,
    amount  DECIMAL(6, 2) NOT NULL,
    PRIMARY KEY (barcode, code)
);

INSERT INTO assay VALUES
    ('GLU', 'glucose', 5.6),
    ('CHOL', 'cholesterol', 5.2),
    ('ACR', 'urine albumin', 3);

INSERT INTO sample VALUES
    ('B0017', 101, '2025-03-03'),
    ('B0023', 102, '2025-04-14'),
    ('B0031', 103, '2025-05-20'),
    ('U0008', 103, '2025-05-20'),
    ('B0044', 101, '2025-06-09'),
    ('B0052', 907, '2025-06-10');

INSERT INTO result VALUES
    ('B0017', 'GLU', 7.9),
    ('B0017', 'CHOL', 4.8),
    ('B0023', 'GLU', 4.9),
    ('B0031', 'CHOL', 6.4),
    ('U0008', 'ACR', 4.1),
    ('B0044', 'GLU', 6.2),
    ('B0052', 'GLU', 9.3);
