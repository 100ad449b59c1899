CREATE TABLE park (id INTEGER PRIMARY KEY, name TEXT NOT NULL, outline TEXT NOT NULL);

-- Mill Park has a pond, which is a hole in its polygon.
INSERT INTO park VALUES
    (1, 'Mill Park', 'POLYGON((10.000 54.000, 10.010 54.000, 10.010 54.006, 10.000 54.006, 10.000 54.000),
                              (10.004 54.002, 10.006 54.002, 10.006 54.004, 10.004 54.004, 10.004 54.002))'),
    (2, 'Harbour Green', 'POLYGON((10.014 54.001, 10.022 54.001, 10.018 54.006, 10.014 54.001))');
