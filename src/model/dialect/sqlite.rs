//! SQLite's answers.

use super::capabilities::{Capabilities, Failure, Leniency, TableFunctions};

/// SQLite has no schemas for types and functions. Its catalog files the built-in ones under this name.
pub(crate) const SQLITE_SCHEMA: &str = "sqlite";

/// The names under which SQLite shows a row's number, unless a column has taken them.
pub(crate) const ROWID_NAMES: [&str; 3] = ["rowid", "_rowid_", "oid"];

/// Those that make a long text of a short one are left out.
#[rustfmt::skip]
const TOTAL_FUNCTIONS: &[&str] = &[
    "avg", "coalesce", "count", "date", "datetime", "dense_rank", "if", "ifnull", "iif", "instr",
    "julianday", "length", "likely", "lower", "ltrim", "max", "min", "nullif", "octet_length", "rank", "round",
    "row_number", "rtrim", "sign", "substr", "substring", "time", "total", "trim", "typeof", "unicode", "unixepoch",
    "unlikely", "upper",
];

#[rustfmt::skip]
pub(super) static CAPABILITIES: Capabilities = Capabilities {
    name: "SQLite",
    ignores_case: true,
    has_search_path: false,
    built_in_schemas: &[SQLITE_SCHEMA],
    system_columns: &ROWID_NAMES,
    offered_system_columns: &[],
    has_rowids: true,
    resolves_names_late: true,
    names_results_by_text: true,
    sorts_compounds_by_label: true,
    has_whole_rows: false,
    groups_strictly: false,

    harmless_functions: include_str!("sqlite_functions.txt"),
    functions_belong_to_connections: true,
    has_scalar_extremes: true,
    only_table_functions: Some(TableFunctions {
        names: &["json_each", "json_tree", "jsonb_each", "jsonb_tree"],
        columns: &["key", "value", "type", "atom", "id", "parent", "fullkey", "path"],
    }),
    has_regex_operator: false,

    enforces_types: false,
    has_arrays: false,
    enforces_foreign_keys: false,
    collates_by_operand: true,
    // Of all expressions, only a subquery keeps the column's affinity and declared type.
    case_keeps_the_type: false,
    has_bare_columns: true,

    lenient: Some(Leniency {
        failing_operators: &["->", "->>"],
        total_functions: TOTAL_FUNCTIONS,
        max_pattern_bytes: 50_000,
    }),
    orders_conditions: false,
    limit_takes_null: false,
    scalar_subquery_takes_any_rows: true,
    errors_end_transactions: false,
    failure: Failure::JsonPath,

    joins_subqueries: false,
    shares_named_queries: false,
    gates_union_branches: false,
    rechecks_rows: false,

    sees_its_own_writes: true,
    insert_skips_generated_columns: true,
    takes_repeated_assignments: true,
    has_local_settings: false,
    rows_tell_their_age: false,
    has_isolation_levels: false,

    max_parameters: 32_766,
    // Where it knows no such column, SQLite takes a name in double quotes for a string.
    quote: "`",
    has_escape_strings: false,
    // Each link counts as a level, of which there may be 1,000.
    longest_chain: 32,
    reads_left_to_right: true,
    offset_needs_a_limit: true,
    select_needs_an_item: true,
    // It finds a numbered one by a linear search, which takes seconds for a large insert.
    prefers_question_marks: true,
    mark: "",
};
