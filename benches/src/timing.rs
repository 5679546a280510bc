//! Medians of interleaved runs, so that a slow moment of the machine falls on all contenders alike.

use std::fmt;
use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::Outcome;

const MIN_ROUNDS: usize = 7;
const MAX_ROUNDS: usize = 2000;
const BUDGET: Duration = Duration::from_secs(1);
/// Slow work gets more time for this many rounds, as the median of a few is at the mercy of a checkpoint.
const STEADY: (usize, Duration) = (25, Duration::from_secs(12));

/// Seconds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Time(pub f64);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = [(1e9, "ns"), (1e6, "µs")]
            .into_iter()
            .map(|(factor, unit)| (self.0 * factor, unit))
            .find(|(value, _)| *value < 999.5)
            .unwrap_or((self.0 * 1e3, "ms"));
        write!(f, "{value:.*} {unit}", usize::from(value < 10.0))
    }
}

impl Time {
    /// How many times `other` it is.
    pub fn over(self, other: Self) -> String {
        let ratio = self.0 / other.0;
        format!("{ratio:.*}x", if ratio < 10.0 { 2 } else { 0 })
    }
}

pub async fn timed<T>(work: impl Future<Output = Outcome<T>>) -> Outcome<(Time, T)> {
    let start = Instant::now();
    let result = work.await?;
    Ok((Time(start.elapsed().as_secs_f64()), result))
}

pub fn median(mut times: Vec<Time>) -> Time {
    times.sort_by(|a, b| a.0.total_cmp(&b.0));
    times[times.len() / 2]
}

/// The median time of each contender. `run` runs one of them once, and gives its time and its result.
pub async fn race<const N: usize, T: PartialEq>(
    mut run: impl AsyncFnMut(usize) -> Outcome<(Time, T)>,
) -> Outcome<[Time; N]> {
    let mut times = [const { Vec::new() }; N];
    let (start, mut expected) = (Instant::now(), None);
    let budget = |round: usize| if round < STEADY.0 { STEADY.1 } else { BUDGET };
    for round in (0..MAX_ROUNDS).take_while(|round| *round < MIN_ROUNDS || start.elapsed() < budget(*round)) {
        for contender in (0..N).map(|place| (place + round) % N) {
            let (time, result) = run(contender).await?;
            times[contender].push(time);
            if expected.as_ref().is_some_and(|expected| *expected != result) {
                return Err(format!("contender {contender} gave another result").into());
            }
            expected = Some(result);
        }
    }
    Ok(times.map(median))
}

/// The time of one call of something too quick to time alone.
pub fn per_call<T>(mut call: impl FnMut() -> T) -> Time {
    let mut batch = |calls: u32| {
        let start = Instant::now();
        (0..calls).for_each(|_| drop(black_box(call())));
        Time(start.elapsed().as_secs_f64() / f64::from(calls))
    };
    let calls = (0.002 / batch(20).0).max(1.0) as u32;
    median((0..101).map(|_| batch(calls)).collect())
}
