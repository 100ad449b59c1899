CREATE TABLE member (
    code         TEXT PRIMARY KEY,
    sport        TEXT NOT NULL,
    role         TEXT NOT NULL,
    library_card INTEGER UNIQUE
);

-- The contradiction: S-07 coaches, but card 2 is a junior's.
INSERT INTO member VALUES
    ('R-11', 'rowing', 'player', 1),
    ('S-07', 'sailing', 'coach', 2),
    ('T-30', 'tennis', 'coach', NULL);
