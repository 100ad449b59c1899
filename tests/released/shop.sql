CREATE TABLE item (id INTEGER NOT NULL, name TEXT);
INSERT INTO item VALUES (1, 'tea pot'), (2, NULL);
