//! The questions that rowguard asks of a database. Each is named for the reason that it is asked.

pub(crate) struct Capabilities {
    // Names
    /// What messages call it.
    pub name: &'static str,
    /// Two spellings of a name are the same even within quotes.
    pub ignores_case: bool,
    /// Functions, operators and types lie in schemas, and the connection says where a bare name leads.
    pub has_search_path: bool,
    /// The first holds the built-in functions.
    pub built_in_schemas: &'static [&'static str],
    /// What every table has without declaring it.
    pub system_columns: &'static [&'static str],
    /// Those of them that a statement may use.
    pub offered_system_columns: &'static [&'static str],
    /// A row has a number, for which a column may stand, and by which a write can find it again.
    pub has_rowids: bool,
    /// A name in `WITH` is resolved where that query is used, and each such query sees all. Any name may turn out to be
    /// an alias, or to belong to a table further right or further out.
    pub resolves_names_late: bool,
    /// A result's column without an alias is named by the text of its expression.
    pub names_results_by_text: bool,
    /// After `UNION`, a name in `ORDER BY` only picks a column, and may repeat that column's qualifier.
    pub sorts_compounds_by_label: bool,
    /// A table's name is a value: its row.
    pub has_whole_rows: bool,
    /// A grouped query uses only what is equal to a key, or follows from a table's key.
    pub groups_strictly: bool,

    // Functions
    /// The built-in functions that read no table and change nothing, as words. `#` begins a comment.
    pub harmless_functions: &'static str,
    /// The application's connections may have a function that the catalog's did not.
    pub functions_belong_to_connections: bool,
    /// With several arguments, `min` and `max` are plain functions.
    pub has_scalar_extremes: bool,
    /// None if any function may stand in `FROM`.
    pub only_table_functions: Option<TableFunctions>,
    /// Patterns are regular expressions for `~`. Otherwise they are globs, or need `REGEXP`.
    pub has_regex_operator: bool,

    // Values
    /// A column holds only values of its type. Otherwise any value fits anywhere, and the type is only declared.
    pub enforces_types: bool,
    /// Otherwise a list is JSON.
    pub has_arrays: bool,
    /// No connection can turn them off.
    pub enforces_foreign_keys: bool,
    /// A comparison takes the collation and conversions of either column, and those of a foreign key its parent's.
    pub collates_by_operand: bool,
    /// A column under `CASE` is read and compared as the column itself is.
    pub case_keeps_the_type: bool,
    /// A column may stand beside an aggregate, and is then computed from a row of nulls if there are no rows.
    pub has_bare_columns: bool,

    // What can fail, and when
    /// None if what can fail depends on the types.
    pub lenient: Option<Leniency>,
    /// A condition that reads no row comes before the scan, and one on a table is tested within its scan. Otherwise
    /// only a fence puts anything in order.
    pub orders_conditions: bool,
    /// `LIMIT NULL` is no error.
    pub limit_takes_null: bool,
    /// It gives its first row, where there are several.
    pub scalar_subquery_takes_any_rows: bool,
    /// After an error a transaction takes no more statements.
    pub errors_end_transactions: bool,
    /// How a check raises its denial.
    pub failure: Failure,

    // Plans
    /// The planner turns `EXISTS` into a join.
    pub joins_subqueries: bool,
    /// A `WITH` query that is read in several places is not copied into each.
    pub shares_named_queries: bool,
    /// A branch of a `UNION` is not run if its condition on no row is false.
    pub gates_union_branches: bool,
    /// After waiting for another transaction, a statement tests the row's new version. And it evaluates a subquery that
    /// reads no row just once.
    pub rechecks_rows: bool,

    // Writes
    /// A subquery sees the rows that its statement has written so far, so no check may run in the midst of a write.
    pub sees_its_own_writes: bool,
    /// Without a list of columns, an insert fills all but those. Otherwise it fills as many as it has values.
    pub insert_skips_generated_columns: bool,
    /// Of two assignments to a column the last counts.
    pub takes_repeated_assignments: bool,
    /// A transaction can keep a value in the database, and a rollback takes it back.
    pub has_local_settings: bool,
    /// `xmin` says whether this transaction stored the row.
    pub rows_tell_their_age: bool,
    /// Otherwise `BEGIN` takes a mode of locking.
    #[cfg_attr(not(feature = "sea-orm"), expect(dead_code, reason = "only SeaORM asks for a level"))]
    pub has_isolation_levels: bool,

    // Text
    pub max_parameters: usize,
    /// What encloses a name.
    pub quote: &'static str,
    /// `E'…'` reads the same under any settings.
    pub has_escape_strings: bool,
    /// How many links of `AND` or `OR` may follow one another without parentheses.
    pub longest_chain: usize,
    /// Joins and set operations bind alike, and take no parentheses on the left.
    pub reads_left_to_right: bool,
    pub offset_needs_a_limit: bool,
    pub select_needs_an_item: bool,
    /// A parameter is best written `?`.
    pub prefers_question_marks: bool,
    /// Keeps a secured text apart from an equal one of the application's, which may have been prepared with other
    /// types of parameters.
    pub mark: &'static str,
}

/// The functions that may stand in `FROM`. Any other name there is a table, a pragma or a window on the file.
pub(crate) struct TableFunctions {
    pub names: &'static [&'static str],
    pub columns: &'static [&'static str],
}

/// What can fail in a database whose casts, comparisons and arithmetic never do.
pub(crate) struct Leniency {
    pub failing_operators: &'static [&'static str],
    /// The functions that no argument can make fail.
    pub total_functions: &'static [&'static str],
    /// `LIKE` and `GLOB` fail on a longer pattern.
    pub max_pattern_bytes: usize,
}

/// With nothing installed, a statement can raise an error only by failing on a text, which the message then quotes.
#[derive(Clone, Copy)]
pub(crate) enum Failure {
    CastToBoolean,
    JsonPath,
}

impl Capabilities {
    /// Whether two spellings mean the same table or column.
    pub fn same_name(&self, a: &str, b: &str) -> bool {
        if self.ignores_case { a.eq_ignore_ascii_case(b) } else { a == b }
    }

    pub fn is_system_column(&self, name: &str) -> bool {
        self.system_columns.iter().any(|known| self.same_name(known, name))
    }
}
