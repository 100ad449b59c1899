# A foreign key that the database may not have enforced says nothing about the rows.

@sql mysql
CREATE TABLE shelf (id INTEGER PRIMARY KEY);
CREATE TABLE book (id INTEGER PRIMARY KEY, shelf INTEGER NOT NULL, FOREIGN KEY (shelf) REFERENCES shelf (id));
SET foreign_key_checks = 0;
@sql sqlite
PRAGMA foreign_keys = OFF;
CREATE TABLE shelf (id INTEGER PRIMARY KEY);
CREATE TABLE book (id INTEGER PRIMARY KEY, shelf INTEGER NOT NULL REFERENCES shelf);
# The triggers of one partition, two levels down, fire only on a replica.
@sql postgres
CREATE TABLE shelf (id INTEGER PRIMARY KEY);
CREATE TABLE book (id INTEGER PRIMARY KEY, shelf INTEGER NOT NULL REFERENCES shelf) PARTITION BY RANGE (id);
CREATE TABLE old_book PARTITION OF book FOR VALUES FROM (0) TO (2);
CREATE TABLE new_book PARTITION OF book FOR VALUES FROM (2) TO (9) PARTITION BY RANGE (id);
CREATE TABLE newest_book PARTITION OF new_book FOR VALUES FROM (2) TO (9);
DO $$ DECLARE name text; BEGIN
  FOR name IN SELECT tgname FROM pg_trigger WHERE tgrelid = 'newest_book'::regclass LOOP
    EXECUTE format('ALTER TABLE newest_book ENABLE REPLICA TRIGGER %I', name);
  END LOOP;
END $$;
@sql
INSERT INTO shelf VALUES (1);
INSERT INTO book VALUES (1, 1), (2, 7);
@obda
target :shelf{id} a :Shelf .
source SELECT * FROM shelf

target :book{id} :on :shelf{shelf} .
source SELECT * FROM book
@query
SELECT ?b { ?b :on [ a :Shelf ] }
----
:book1

# On the user's word, the key spares the join.
@set sources.db.trust_foreign_keys
true
@plan
SELECT ?b { ?b :on [ a :Shelf ] }
----
1 FROM
0 JOIN
@findings
error: (shelf) of `book` is declared to be in (id) of `shelf`, but is not
  = note: for example "7"^^xsd:integer
