-- The tables that the definitions in `functions.rs` read. A definition's arguments may name any
-- column of the catalog, so the names of the columns here start with an underscore.

CREATE TABLE search_path (place, nspname, namespace);
CREATE TABLE sql_type_names (_oid integer PRIMARY KEY, _name text);
CREATE TABLE keywords (word, catcode DEFAULT 'R', catdesc DEFAULT 'reserved');

CREATE VIEW named_settings (_name, _value) AS SELECT name, setting FROM pg_settings;
CREATE VIEW schema_names (_oid, _name) AS SELECT oid, nspname FROM pg_namespace;
CREATE VIEW pg_description_by_column (_oid, _number, _text) AS
    SELECT objoid, objsubid, description FROM pg_description;

CREATE VIEW type_names (_oid, _name, _is_sql) AS
    SELECT _oid, _name, true FROM sql_type_names UNION ALL SELECT oid, typname, false FROM pg_type;

-- A table is visible if no schema before its own in the search path has one of its name.
CREATE VIEW visible_tables (_oid) AS SELECT oid FROM pg_class c WHERE relnamespace = (
    SELECT namespace FROM search_path, pg_class WHERE relnamespace = namespace AND relname = c.relname
    ORDER BY place LIMIT 1);

CREATE VIEW quoted_tables (_oid, _schema, _name, _is_visible) AS SELECT
    c.oid, iif(nspname REGEXP '^[a-z_][a-z0-9_]*$', nspname, '"' || replace(nspname, '"', '""') || '"'),
    iif(relname REGEXP '^[a-z_][a-z0-9_]*$', relname, '"' || replace(relname, '"', '""') || '"'),
    c.oid IN visible_tables FROM pg_class c, pg_namespace n WHERE n.oid = relnamespace;

CREATE VIEW shown_tables (_oid, _name) AS
    SELECT _oid, iif(_is_visible, _name, _schema || '.' || _name) FROM quoted_tables;

-- These are the ways to write a table as a `regclass`.
CREATE VIEW table_names (_oid, _name) AS
    SELECT oid, CAST(oid AS text) FROM pg_class
    UNION ALL SELECT _oid, _name FROM quoted_tables WHERE _is_visible
    UNION ALL SELECT _oid, _schema || '.' || _name FROM quoted_tables
    UNION ALL SELECT c.oid, format('"%w"."%w"', nspname, relname) FROM pg_class c, pg_namespace n
    WHERE n.oid = relnamespace;
