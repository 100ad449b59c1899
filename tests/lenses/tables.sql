CREATE TABLE maker (id integer PRIMARY KEY, name text NOT NULL, town text, tags text[], sizes jsonb);
CREATE TABLE item (sku integer PRIMARY KEY, maker integer REFERENCES maker, price integer, gone boolean NOT NULL);
CREATE TABLE old_item (sku integer PRIMARY KEY, price integer);
INSERT INTO maker VALUES (7, 'Nord', 'Oslo', '{wool,felt}', '[38, 40]'), (8, 'Alp', NULL, '{}', '[]'), (9, 'Sud', 'Bari', NULL, NULL);
INSERT INTO item VALUES (1, 7, 10, true), (2, 7, 5, false), (3, 8, NULL, false), (4, NULL, 30, false);
INSERT INTO old_item VALUES (2, 5), (5, 8);
