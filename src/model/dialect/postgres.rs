//! Postgres's answers.

use super::capabilities::{Capabilities, Failure};

pub(crate) const SYSTEM_SCHEMA: &str = "pg_catalog";

#[rustfmt::skip]
pub(super) static CAPABILITIES: Capabilities = Capabilities {
    name: "Postgres",
    ignores_case: false,
    has_search_path: true,
    built_in_schemas: &[SYSTEM_SCHEMA, "information_schema"],
    system_columns: &["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"],
    offered_system_columns: &["ctid", "tableoid", "xmax"],
    has_rowids: false,
    resolves_names_late: false,
    names_results_by_text: false,
    sorts_compounds_by_label: false,
    has_whole_rows: true,
    groups_strictly: true,

    harmless_functions: include_str!("postgres_functions.txt"),
    functions_belong_to_connections: false,
    has_scalar_extremes: false,
    only_table_functions: None,
    has_regex_operator: true,

    enforces_types: true,
    has_arrays: true,
    enforces_foreign_keys: true,
    collates_by_operand: false,
    case_keeps_the_type: true,
    has_bare_columns: false,

    lenient: None,
    orders_conditions: true,
    limit_takes_null: true,
    scalar_subquery_takes_any_rows: false,
    errors_end_transactions: true,
    failure: Failure::CastToBoolean,

    joins_subqueries: true,
    shares_named_queries: true,
    gates_union_branches: true,
    rechecks_rows: true,

    sees_its_own_writes: false,
    insert_skips_generated_columns: false,
    takes_repeated_assignments: false,
    has_local_settings: true,
    rows_tell_their_age: true,
    has_isolation_levels: true,

    max_parameters: 65_535,
    quote: "\"",
    has_escape_strings: true,
    longest_chain: usize::MAX,
    reads_left_to_right: false,
    offset_needs_a_limit: false,
    select_needs_an_item: false,
    prefers_question_marks: false,
    mark: " /* rowguard */",
};
