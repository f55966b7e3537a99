//! A figure that was measured several times.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Spread {
    pub(crate) median: f64,
    least: f64,
    pub(crate) most: f64,
}

impl Spread {
    /// Of one figure from each round.
    pub(crate) fn of<T>(rounds: impl IntoIterator<Item = T>, figure: impl FnMut(T) -> f64) -> Self {
        let mut samples: Vec<_> = rounds.into_iter().map(figure).collect();
        samples.sort_by(f64::total_cmp);
        let at = |position: usize| samples.get(position).copied().unwrap_or(f64::NAN);
        Self { median: at(samples.len() / 2), least: at(0), most: at(samples.len().saturating_sub(1)) }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { median, least, most } = self;
        let digits = f.precision().unwrap_or(2);
        write!(f, "{median:.digits$} ({least:.digits$} to {most:.digits$})")
    }
}
