-- The tables of PostgreSQL's catalog that have rows here, with the columns of its version 15.
-- Each statement starts a line, and each column has one of the types that `simplify.rs` knows.

CREATE TABLE pg_namespace (oid int8 PRIMARY KEY, nspname text, nspowner int8 DEFAULT 10, nspacl text_array);
INSERT INTO pg_namespace (oid, nspname) VALUES (11, 'pg_catalog'), (13000, 'information_schema');

CREATE TABLE pg_class (
    oid int8 PRIMARY KEY, relname text, relnamespace int8, reltype int8 DEFAULT 0, reloftype int8 DEFAULT 0,
    relowner int8 DEFAULT 10, relam int8 DEFAULT 0, relfilenode int8 DEFAULT 0, reltablespace int8 DEFAULT 0,
    relpages int4 DEFAULT 0, reltuples float8 DEFAULT -1, relallvisible int4 DEFAULT 0,
    reltoastrelid int8 DEFAULT 0, relhasindex bool DEFAULT 0, relisshared bool DEFAULT 0,
    relpersistence text DEFAULT 'p', relkind text DEFAULT 'r', relnatts int2 DEFAULT 0, relchecks int2 DEFAULT 0,
    relhasrules bool DEFAULT 0, relhastriggers bool DEFAULT 0, relhassubclass bool DEFAULT 0,
    relrowsecurity bool DEFAULT 0, relforcerowsecurity bool DEFAULT 0, relispopulated bool DEFAULT 1,
    relreplident text DEFAULT 'd', relispartition bool DEFAULT 0, relrewrite int8 DEFAULT 0,
    relacl text_array, reloptions text_array, relpartbound text, UNIQUE (relname, relnamespace));
-- Tools find a comment by the number of the table that lists what it is about.
INSERT INTO pg_class (oid, relname, relnamespace) VALUES (1259, 'pg_class', 11), (1247, 'pg_type', 11),
    (1249, 'pg_attribute', 11), (2615, 'pg_namespace', 11), (2609, 'pg_description', 11);

CREATE TABLE pg_attribute (
    attrelid int8, attname text, atttypid int8, attstattarget int4 DEFAULT -1, attlen int2, attnum int2,
    attndims int4 DEFAULT 0, atttypmod int4, attbyval bool DEFAULT 0, attalign text DEFAULT 'i',
    attstorage text DEFAULT 'p', attcompression text DEFAULT '', attnotnull bool DEFAULT 0,
    atthasdef bool DEFAULT 0, atthasmissing bool DEFAULT 0, attidentity text DEFAULT '',
    attgenerated text DEFAULT '', attisdropped bool DEFAULT 0, attislocal bool DEFAULT 1,
    attinhcount int4 DEFAULT 0, attcollation int8 DEFAULT 0, attacl text_array, attoptions text_array,
    attfdwoptions text_array, PRIMARY KEY (attrelid, attnum));

CREATE TABLE pg_type (
    oid int8 PRIMARY KEY, typname text, typnamespace int8 DEFAULT 11, typowner int8 DEFAULT 10, typlen int2,
    typbyval bool DEFAULT 0, typtype text DEFAULT 'b', typcategory text, typispreferred bool DEFAULT 0,
    typisdefined bool DEFAULT 1, typdelim text DEFAULT ',', typrelid int8 DEFAULT 0, typelem int8, typarray int8,
    typinput text, typoutput text, typreceive text, typsend text, typalign text DEFAULT 'i',
    typstorage text DEFAULT 'p', typnotnull bool DEFAULT 0, typbasetype int8 DEFAULT 0, typtypmod int4 DEFAULT -1,
    typndims int4 DEFAULT 0, typcollation int8 DEFAULT 0, typdefaultbin text, typdefault text, typacl text_array);

CREATE TABLE pg_description (
    objoid int8, classoid int8 DEFAULT 1259, objsubid int4, description text, PRIMARY KEY (objoid, objsubid));

CREATE TABLE pg_database (
    oid int8 DEFAULT 1, datname text, datdba int8 DEFAULT 10, encoding int4 DEFAULT 6,
    datlocprovider text DEFAULT 'c', datistemplate bool DEFAULT 0, datallowconn bool DEFAULT 1,
    datconnlimit int4 DEFAULT -1, dattablespace int8 DEFAULT 1663, datcollate text DEFAULT 'C',
    datctype text DEFAULT 'C', daticulocale text, datlocale text, daticurules text, datacl text_array);

CREATE TABLE pg_tablespace (oid int8, spcname text, spcowner int8, spcacl text_array, spcoptions text_array);
INSERT INTO pg_tablespace (oid, spcname, spcowner) VALUES (1663, 'pg_default', 10);

CREATE TABLE pg_roles (
    oid int8 DEFAULT 10, rolname text, rolsuper bool DEFAULT 0, rolinherit bool DEFAULT 1,
    rolcreaterole bool DEFAULT 0, rolcreatedb bool DEFAULT 0, rolcanlogin bool DEFAULT 1,
    rolreplication bool DEFAULT 0, rolconnlimit int4 DEFAULT -1, rolvaliduntil text,
    rolbypassrls bool DEFAULT 0, rolconfig text_array);

CREATE TABLE pg_settings (name text, setting text, unit text, vartype text DEFAULT 'string');

CREATE TABLE pg_stat_activity (pid int4, datname text, usename text, state text DEFAULT 'active');

CREATE VIEW pg_user AS SELECT rolname AS usename, oid AS usesysid, rolsuper AS usesuper FROM pg_roles;

CREATE VIEW pg_tables AS SELECT
    nspname AS schemaname, relname AS tablename, rolname AS tableowner, NULL AS tablespace
    FROM pg_class, pg_namespace n, pg_roles WHERE n.oid = relnamespace;

CREATE VIEW schemata AS SELECT
    datname AS catalog_name, nspname AS schema_name, rolname AS schema_owner
    FROM pg_namespace, pg_database, pg_roles;

CREATE VIEW tables AS SELECT
    datname AS table_catalog, nspname AS table_schema, relname AS table_name, 'BASE TABLE' AS table_type,
    'NO' AS is_insertable_into, 'NO' AS is_typed
    FROM pg_class, pg_namespace n, pg_database WHERE n.oid = relnamespace;

CREATE VIEW columns AS SELECT
    datname AS table_catalog, nspname AS table_schema, relname AS table_name, attname AS column_name,
    CAST(attnum AS int4) AS ordinal_position, NULL AS column_default, 'YES' AS is_nullable,
    iif(typelem = 0, _name, 'ARRAY') AS data_type,
    CAST(NULL AS int4) AS character_maximum_length, CAST(NULL AS int4) AS character_octet_length,
    CAST(CASE WHEN atttypmod > 0 THEN (atttypmod - 4) >> 16 WHEN typname LIKE 'int_' THEN 8 * typlen
        WHEN typname = 'float4' THEN 24 WHEN typname = 'float8' THEN 53 END AS int4) AS numeric_precision,
    CAST(CASE WHEN typname = 'numeric' THEN 10 WHEN typcategory = 'N' THEN 2 END AS int4) AS numeric_precision_radix,
    CAST(CASE WHEN atttypmod > 0 THEN (atttypmod - 4) & 65535 WHEN typname LIKE 'int_' THEN 0 END AS int4) AS numeric_scale,
    CAST(CASE WHEN typname = 'date' THEN 0 WHEN typcategory IN ('D', 'T') THEN 6 END AS int4) AS datetime_precision,
    NULL AS collation_name, NULL AS domain_name, datname AS udt_catalog, 'pg_catalog' AS udt_schema,
    typname AS udt_name, 'NO' AS is_identity, 'NEVER' AS is_generated, 'NO' AS is_updatable
    FROM pg_attribute, pg_class c, pg_namespace n, pg_type t, sql_type_names, pg_database
    WHERE c.oid = attrelid AND n.oid = relnamespace AND t.oid = atttypid AND _oid = atttypid;

CREATE VIEW character_sets AS SELECT 'UTF8' AS character_set_name, 'UTF8' AS form_of_use;
