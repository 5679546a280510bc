//! The keywords that each database reserves.

/// Words that are never a name unless they are quoted.
#[rustfmt::skip]
pub(super) const RESERVED: &[&str] = &[
    "all", "analyse", "analyze", "and", "any", "array", "as", "asc", "asymmetric", "both", "case", "cast", "check",
    "collate", "column", "constraint", "create", "current_catalog", "current_date", "current_role", "current_time",
    "current_timestamp", "current_user", "default", "deferrable", "desc", "distinct", "do", "else", "end", "except",
    "false", "fetch", "for", "foreign", "from", "grant", "group", "having", "in", "initially", "intersect", "into",
    "lateral", "leading", "limit", "localtime", "localtimestamp", "not", "null", "offset", "on", "only", "or", "order",
    "placing", "primary", "references", "returning", "select", "session_user", "some", "symmetric", "table", "then",
    "to", "trailing", "true", "union", "unique", "user", "using", "variadic", "when", "where", "window", "with",
];

/// Words that can name a function, but not a column or table.
#[rustfmt::skip]
pub(super) const FUNCTIONS_ONLY: &[&str] = &[
    "authorization", "binary", "collation", "concurrently", "cross", "current_schema", "freeze", "full", "ilike",
    "inner", "is", "isnull", "join", "left", "like", "natural", "notnull", "outer", "overlaps", "right", "similar",
    "tablesample", "verbose",
];

/// Those of both lists that need `AS` to label a column.
#[rustfmt::skip]
pub(super) const NO_BARE_LABELS: &[&str] = &[
    "array", "as", "create", "except", "fetch", "for", "from", "grant", "group", "having", "intersect", "into",
    "isnull", "limit", "notnull", "offset", "on", "order", "overlaps", "returning", "to", "union", "where", "window",
    "with",
];

/// SQLite's words that are a name only if they are quoted.
#[rustfmt::skip]
pub(super) const SQLITE_RESERVED: &[&str] = &[
    "add", "all", "alter", "and", "as", "autoincrement", "between", "case", "check", "collate", "commit", "constraint",
    "create", "default", "deferrable", "delete", "distinct", "drop", "else", "escape", "except", "exists", "foreign",
    "from", "group", "having", "in", "index", "insert", "intersect", "into", "is", "isnull", "join", "limit", "not",
    "nothing", "notnull", "null", "on", "or", "order", "primary", "references", "returning", "select", "set", "table",
    "then", "to", "transaction", "union", "unique", "update", "using", "values", "when", "where",
];

/// SQLite's words that a statement or a table's definition can hold as keywords, and that are names elsewhere.
#[rustfmt::skip]
pub(super) const SQLITE_FALLBACKS: &[&str] = &[
    "abort", "analyze", "asc", "attach", "begin", "by", "cast", "conflict", "cross", "current", "current_date",
    "current_time", "current_timestamp", "desc", "detach", "do", "end", "exclude", "explain", "fail", "false", "filter",
    "first", "following", "full", "glob", "groups", "ignore", "indexed", "inner", "last", "left", "like", "match",
    "materialized", "natural", "no", "nulls", "offset", "others", "outer", "over", "partition", "pragma", "preceding",
    "range", "recursive", "regexp", "reindex", "release", "replace", "right", "rollback", "row", "rows", "savepoint",
    "ties", "true", "unbounded", "vacuum", "window", "with",
];

/// Those of them that are no alias without `AS`.
pub(super) const SQLITE_NO_ALIASES: &[&str] =
    &["cross", "full", "indexed", "inner", "left", "natural", "outer", "right"];
