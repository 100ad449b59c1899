//! Lists the functions that a query on the catalog may call, each with its definition in SQLite.

/// A function's result, by the name of a type in `schema.sql`. `SAME` is that of its argument.
pub(super) const SAME: &str = "";

/// In a definition, `#1` stands for the first argument and `#n` for the last.
const POSTGRES_ONLY: &[(&str, &str, &str)] = &[
    (
        "version",
        "text",
        "'PostgreSQL ' || (SELECT setting FROM pg_settings WHERE name = 'server_version')",
    ),
    ("current_database current_catalog", "text", "SELECT datname FROM pg_database"),
    (
        "current_user session_user current_role user pg_get_userbyid",
        "text",
        "SELECT rolname FROM pg_roles",
    ),
    (
        "current_schema",
        "text",
        "SELECT nspname FROM search_path WHERE place > 0 ORDER BY place LIMIT 1",
    ),
    (
        "current_schemas",
        "text_array",
        "SELECT json_group_array(_.nspname ORDER BY _.place) FROM search_path _ WHERE _.place > 0 OR #1",
    ),
    ("current_setting", "text", "SELECT _value FROM named_settings WHERE _name = lower(#1)"),
    ("pg_backend_pid", "int4", "SELECT pid FROM pg_stat_activity"),
    ("pg_table_is_visible", "bool", "#1 IN (SELECT _oid FROM visible_tables)"),
    (
        "pg_type_is_visible pg_function_is_visible pg_collation_is_visible pg_has_role",
        "bool",
        "true",
    ),
    ("pg_is_in_recovery pg_is_other_temp_schema pg_relation_is_publishable", "bool", "false"),
    (
        "has_table_privilege has_column_privilege has_any_column_privilege has_schema_privilege \
         has_database_privilege",
        "bool",
        "lower(#n) REGEXP 'select|usage|connect'",
    ),
    ("pg_my_temp_schema", "int8", "0"),
    ("pg_encoding_to_char getdatabaseencoding pg_client_encoding", "text", "'UTF8'"),
    (
        "format_type",
        "text",
        "SELECT _name || iif(#2 >= 4, format('(%d,%d)', (#2 - 4) >> 16, (#2 - 4) & 65535), '') FROM type_names WHERE _oid = #1 AND _is_sql",
    ),
    (
        "obj_description",
        "text",
        "SELECT _text FROM pg_description_by_column WHERE _oid = #1 AND _number = 0",
    ),
    (
        "col_description",
        "text",
        "SELECT _text FROM pg_description_by_column WHERE _oid = #1 AND _number = #2",
    ),
    ("to_regclass", "int8", "SELECT _oid FROM table_names WHERE _name = CAST(#1 AS text)"),
    (
        "to_regtype",
        "int8",
        "SELECT _oid FROM type_names WHERE _name = replace(replace(#1, 'pg_catalog.', ''), '\"', '') OR _oid = #1",
    ),
    (
        "to_regnamespace",
        "int8",
        "SELECT _oid FROM schema_names WHERE _name = trim(#1, '\"') OR _oid = #1",
    ),
    // Nothing here has a default, a definition or a size.
    (
        "pg_get_expr pg_get_constraintdef pg_get_indexdef pg_get_viewdef pg_get_partkeydef \
         pg_get_serial_sequence pg_get_triggerdef pg_get_ruledef pg_tablespace_location \
         pg_size_pretty shobj_description",
        "text",
        "NULL",
    ),
    ("pg_relation_size pg_table_size pg_total_relation_size pg_database_size", "int8", "NULL"),
];

/// The functions that DataFusion has too, or that mean nothing without a table of the catalog.
const COMMON: &[(&str, &str, &str)] = &[
    ("array_length array_upper", "int4", "nullif(json_array_length(#1), 0)"),
    ("array_lower", "int4", "iif(json_array_length(#1) > 0, 1, NULL)"),
    ("cardinality", "int4", "json_array_length(#1)"),
    ("array_to_string", "text", "SELECT group_concat(value, #2) FROM json_each(#1)"),
    (
        "array_cat",
        "text_array",
        "SELECT json_group_array(value) FROM (SELECT value FROM json_each(#1) UNION ALL SELECT value FROM json_each(#2))",
    ),
    ("string_to_array", "text_array", "'[' || replace(json_quote(#1), #2, '\",\"') || ']'"),
    (
        "quote_ident",
        "text",
        "iif(#1 REGEXP '^[a-z_][a-z0-9_]*$', #1, '\"' || replace(#1, '\"', '\"\"') || '\"')",
    ),
    ("left", "text", "substr(#1, 1, iif(#2 < 0, max(length(#1) + #2, 0), #2))"),
    ("strpos", "int4", "instr(#1, #2)"),
    ("starts_with", "bool", "instr(#1, #2) = 1"),
];

/// The functions that SQLite has, each with its name there.
const NATIVE: &[(&str, &str, &str)] = &[
    ("array_agg", "text_array", "json_group_array"),
    ("bool_and", "bool", "min"),
    ("bool_or", "bool", "max"),
    ("json_build_object", "text", "json_object"),
    ("char_length length", "int4", "length"),
    ("count sum row_number rank dense_rank", "int8", ""),
    ("abs coalesce nullif min max", SAME, ""),
    ("lower upper replace substr concat concat_ws string_agg ltrim rtrim", "text", ""),
];

pub(super) const AGGREGATES: [&str; 10] = [
    "array_agg",
    "bool_and",
    "bool_or",
    "count",
    "sum",
    "min",
    "max",
    "avg",
    "string_agg",
    "json_agg",
];

pub(super) enum Definition {
    /// An expression or a query, into which the arguments are put.
    Template(&'static str),
    /// A function of SQLite's, which takes the same arguments.
    Native(String),
}

fn entry(table: &'static [(&str, &str, &str)], name: &str) -> Option<(&'static str, &'static str)> {
    let found = table.iter().find(|(names, ..)| names.split_whitespace().any(|own| own == name));
    found.map(|(_, result, definition)| (*result, *definition))
}

pub(super) fn is_postgres_only(name: &str) -> bool {
    entry(POSTGRES_ONLY, name).is_some()
}

/// Returns the type of a function's result, and its definition.
pub(super) fn find(name: &str) -> Option<(&'static str, Definition)> {
    if let Some((result, template)) = entry(POSTGRES_ONLY, name).or_else(|| entry(COMMON, name)) {
        return Some((result, Definition::Template(template)));
    }
    let (result, own) = entry(NATIVE, name)?;
    Some((result, Definition::Native(if own.is_empty() { name } else { own }.to_owned())))
}

/// Puts arguments into a template, unless it needs one that is missing.
pub(super) fn fill(template: &str, arguments: &[String]) -> Option<String> {
    let mut pieces = template.split('#');
    let mut filled = format!("({}", pieces.next()?);
    for piece in pieces {
        let (number, rest) = piece.split_at(1);
        let index = number.parse().unwrap_or(arguments.len()).checked_sub(1)?;
        filled.extend(["(", arguments.get(index)?, ")", rest]);
    }
    Some(filled + ")")
}
