//! A stack that is large enough for any rewrite, whatever the caller has left of its own.

/// Enough for the deepest statement that the parser takes, in a debug build. Only what is used gets mapped.
const BYTES: usize = 128 << 20;

pub(crate) fn on_a_large_stack<T>(work: impl FnOnce() -> T) -> T {
    // Mapping a stack costs a third as much as a rewrite, so the last one is kept for the next.
    #[cfg(all(any(target_os = "linux", target_os = "macos"), any(target_arch = "x86_64", target_arch = "aarch64")))]
    {
        use corosensei::stack::DefaultStack;
        use std::sync::{Mutex, PoisonError};

        static SPARE: Mutex<Option<DefaultStack>> = Mutex::new(None);
        let spare = || SPARE.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = spare().take();
        if let Some(mut stack) = kept.or_else(|| DefaultStack::new(BYTES).ok()) {
            let result = corosensei::on_stack(&mut stack, work);
            let _unmapped_outside_the_lock = spare().replace(stack);
            return result;
        }
    }
    stacker::maybe_grow(BYTES, BYTES, work)
}
