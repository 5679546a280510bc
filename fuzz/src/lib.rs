//! What the targets share: a small stack, a runtime, and the count of accepted inputs.

mod mutate;
pub mod policy;
pub mod statement;

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::runtime::{Builder, Runtime};

pub use mutate::Substitutions;

/// That of a tokio worker.
const STACK_BYTES: usize = 2 << 20;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());

/// Runs one input. `check` panics on a fault, and says whether rowguard accepted the input.
pub fn run(check: impl AsyncFnOnce() -> bool + Send) {
    static INPUTS: AtomicU64 = AtomicU64::new(0);
    static ACCEPTED: AtomicU64 = AtomicU64::new(0);
    let is_accepted = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        thread.spawn_scoped(scope, || RUNTIME.block_on(check())).unwrap().join().unwrap()
    });
    ACCEPTED.fetch_add(is_accepted.into(), Ordering::Relaxed);
    let inputs = INPUTS.fetch_add(1, Ordering::Relaxed) + 1;
    if inputs.is_multiple_of(1000) {
        eprintln!("accepted {} of {inputs} inputs", ACCEPTED.load(Ordering::Relaxed));
    }
}
