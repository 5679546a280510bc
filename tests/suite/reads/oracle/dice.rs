//! Seeded choices.

use std::cell::{Cell, RefCell};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// It is used through `&self`, so that one `format!` can throw it several times.
pub struct Dice {
    rng: RefCell<StdRng>,
    names: Cell<usize>,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self { rng: RefCell::new(StdRng::seed_from_u64(seed)), names: Cell::new(0) }
    }

    pub fn below(&self, bound: usize) -> usize {
        self.rng.borrow_mut().random_range(0..bound)
    }

    pub fn one_in(&self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Clone>(&self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// A name that was not given lately. Some look like those that the rewriter makes up.
    pub fn name(&self) -> String {
        self.names.set(self.names.get() % 40 + 1);
        format!("{}{}", self.pick(&["t", "t", "t", "rg_"]), self.names.get())
    }
}
