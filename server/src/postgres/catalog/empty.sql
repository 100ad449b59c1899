-- The tables of PostgreSQL's catalog that have no rows here. A query that needs one of their rows
-- is never run, so they have only the columns that tools read through an outer join.

CREATE TABLE pg_am (oid int8, amname text, amtype text);
CREATE TABLE pg_attrdef (oid int8, adrelid int8, adnum int2, adbin text);
CREATE TABLE pg_auth_members (roleid int8, member int8, grantor int8, admin_option bool);
CREATE TABLE pg_collation (oid int8, collname text, collnamespace int8);
CREATE TABLE pg_constraint (
    oid int8, conname text, connamespace int8, contype text, condeferrable bool, condeferred bool,
    convalidated bool, conrelid int8, contypid int8, conindid int8, conparentid int8, confrelid int8,
    confupdtype text, confdeltype text, confmatchtype text, conislocal bool, connoinherit bool,
    conkey text_array, confkey text_array, conbin text);
CREATE TABLE pg_cursors (name text, statement text, is_holdable bool);
CREATE TABLE pg_depend (classid int8, objid int8, objsubid int4, refclassid int8, refobjid int8, refobjsubid int4, deptype text);
CREATE TABLE pg_enum (oid int8, enumtypid int8, enumsortorder float8, enumlabel text);
CREATE TABLE pg_event_trigger (oid int8, evtname text);
CREATE TABLE pg_extension (oid int8, extname text, extnamespace int8, extversion text);
CREATE TABLE pg_foreign_data_wrapper (oid int8, fdwname text);
CREATE TABLE pg_foreign_server (oid int8, srvname text, srvfdw int8);
CREATE TABLE pg_foreign_table (ftrelid int8, ftserver int8, ftoptions text_array);
CREATE TABLE pg_index (
    indexrelid int8, indrelid int8, indnatts int2, indnkeyatts int2, indisunique bool, indnullsnotdistinct bool,
    indisprimary bool, indisclustered bool, indisvalid bool, indisreplident bool, indkey text_array,
    indclass text_array, indoption text_array, indexprs text, indpred text);
CREATE TABLE pg_indexes (schemaname text, tablename text, indexname text, indexdef text);
CREATE TABLE pg_inherits (inhrelid int8, inhparent int8, inhseqno int4, inhdetachpending bool);
CREATE TABLE pg_language (oid int8, lanname text);
CREATE TABLE pg_matviews (schemaname text, matviewname text, definition text);
CREATE TABLE pg_opclass (oid int8, opcname text, opcmethod int8, opcdefault bool);
CREATE TABLE pg_operator (oid int8, oprname text, oprnamespace int8);
CREATE TABLE pg_partitioned_table (partrelid int8, partstrat text);
CREATE TABLE pg_policy (oid int8, polname text, polrelid int8);
CREATE TABLE pg_proc (oid int8, proname text, pronamespace int8, prokind text, prorettype int8, proargtypes text_array);
CREATE TABLE pg_publication (oid int8, pubname text, puballtables bool);
CREATE TABLE pg_publication_namespace (oid int8, pnpubid int8, pnnspid int8);
CREATE TABLE pg_publication_rel (oid int8, prpubid int8, prrelid int8);
CREATE TABLE pg_range (rngtypid int8, rngsubtype int8, rngmultitypid int8);
CREATE TABLE pg_rewrite (oid int8, rulename text, ev_class int8);
CREATE TABLE pg_sequence (seqrelid int8, seqtypid int8, seqstart int8, seqincrement int8);
CREATE TABLE pg_shdescription (objoid int8, classoid int8, description text);
CREATE TABLE pg_stat_all_tables (relid int8, schemaname text, relname text, n_live_tup int8);
CREATE TABLE pg_stat_user_tables (relid int8, schemaname text, relname text, n_live_tup int8);
CREATE TABLE pg_statistic_ext (oid int8, stxrelid int8, stxname text);
CREATE TABLE pg_trigger (oid int8, tgrelid int8, tgname text, tgisinternal bool);
CREATE TABLE pg_views (schemaname text, viewname text, viewowner text, definition text);

CREATE TABLE check_constraints (constraint_catalog text, constraint_schema text, constraint_name text, check_clause text);
CREATE TABLE constraint_column_usage (
    table_catalog text, table_schema text, table_name text, column_name text,
    constraint_catalog text, constraint_schema text, constraint_name text);
CREATE TABLE key_column_usage (
    constraint_catalog text, constraint_schema text, constraint_name text, table_catalog text,
    table_schema text, table_name text, column_name text, ordinal_position int4, position_in_unique_constraint int4);
CREATE TABLE parameters (specific_schema text, specific_name text, parameter_name text);
CREATE TABLE referential_constraints (
    constraint_catalog text, constraint_schema text, constraint_name text,
    unique_constraint_catalog text, unique_constraint_schema text, unique_constraint_name text);
CREATE TABLE routines (specific_name text, routine_schema text, routine_name text, routine_type text);
CREATE TABLE sequences (sequence_schema text, sequence_name text);
CREATE TABLE table_constraints (
    constraint_catalog text, constraint_schema text, constraint_name text, table_catalog text,
    table_schema text, table_name text, constraint_type text);
CREATE TABLE triggers (trigger_schema text, trigger_name text, event_object_table text);
CREATE TABLE views (table_catalog text, table_schema text, table_name text, view_definition text);
