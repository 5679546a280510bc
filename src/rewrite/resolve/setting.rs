//! Which of Postgres's settings a statement may read, and change for its transaction.

use crate::rewrite::Rewritten;
use crate::sql::written::{Call, Expr};
use crate::sql::{Literal, Refusal};

/// Those that bear on time, memory, plans and output, but not on how a statement is read or whose it is.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "application_name", "client_min_messages", "constraint_exclusion", "cursor_tuple_fraction", "deadlock_timeout",
    "default_text_search_config", "effective_cache_size", "effective_io_concurrency", "from_collapse_limit",
    "gin_fuzzy_search_limit", "hash_mem_multiplier", "idle_in_transaction_session_timeout", "join_collapse_limit",
    "lock_timeout", "max_parallel_workers", "max_parallel_workers_per_gather", "plan_cache_mode", "server_version",
    "server_version_num", "statement_timeout", "synchronous_commit", "temp_file_limit", "timezone",
    "transaction_deferrable", "transaction_isolation", "transaction_read_only", "transaction_timeout", "work_mem",
];
const HARMLESS_STARTS: &[&str] = &["enable_", "geqo", "jit", "min_parallel_", "parallel_"];
/// rowguard's own hold the keys of new rows, and `auto_explain` can send the counts of hidden rows to the client.
const GUARDED_FAMILIES: &[&str] = &["rowguard", "auto_explain"];

pub(super) fn vet(name: &str) -> Rewritten<()> {
    let folded = name.to_ascii_lowercase();
    let is_harmless = match folded.split_once('.') {
        Some((family, _)) => !GUARDED_FAMILIES.contains(&family),
        None => {
            HARMLESS.contains(&folded.as_str())
                || HARMLESS_STARTS.iter().any(|start| folded.starts_with(start))
                || folded.ends_with("_cost")
        }
    };
    if is_harmless {
        return Ok(());
    }
    let cause = format!("the setting `{name}` could change how statements are read, or whose they are");
    Err(Refusal::new("setting", cause, "use a privileged handle"))
}

/// Whether it is `current_setting` or a local `set_config`, on a setting that it names by a constant and may use.
pub(super) fn is_harmless_call(call: &Call) -> bool {
    let name = match (call.name.as_str(), call.args.as_slice()) {
        ("current_setting", [name, ..]) | ("set_config", [name, _, Expr::Literal(Literal::Bool(true))]) => name,
        _ => return false,
    };
    matches!(name, Expr::Literal(Literal::Text(name)) if vet(name).is_ok())
}
