//! Counts and times of requests, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use super::routes::Route;
use crate::sync::lock;

/// Upper bounds, in seconds.
const BUCKETS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, f64::INFINITY];

#[derive(Default)]
pub(super) struct Metrics(Mutex<BTreeMap<(&'static str, &'static str), Operation>>);

#[derive(Default)]
struct Operation {
    answers: BTreeMap<(u16, &'static str), u64>,
    within: [u64; BUCKETS.len()],
    seconds: f64,
}

impl Metrics {
    pub(super) fn count(
        &self,
        route: &'static Route,
        status: u16,
        code: Option<&'static str>,
        took: Duration,
    ) {
        let mut operations = lock(&self.0);
        let operation = operations.entry((route.method.as_str(), route.path)).or_default();
        *operation.answers.entry((status, code.unwrap_or("ok"))).or_default() += 1;
        operation.seconds += took.as_secs_f64();
        for (count, bound) in operation.within.iter_mut().zip(BUCKETS) {
            *count += u64::from(took.as_secs_f64() <= bound);
        }
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operations = lock(&self.0);
        let labelled = || {
            operations.iter().map(|((method, route), operation)| {
                (format!("method=\"{method}\",route=\"{route}\""), operation)
            })
        };
        let name = "pboc_requests_total";
        writeln!(f, "# HELP {name} Requests answered, by outcome.\n# TYPE {name} counter")?;
        for (labels, operation) in labelled() {
            for ((status, code), count) in &operation.answers {
                writeln!(f, "{name}{{{labels},status=\"{status}\",code=\"{code}\"}} {count}")?;
            }
        }
        let name = "pboc_request_duration_seconds";
        writeln!(f, "# HELP {name} Time from request to answer.\n# TYPE {name} histogram")?;
        for (labels, Operation { within, seconds, .. }) in labelled() {
            for (count, bound) in within.iter().zip(BUCKETS) {
                let bound = if bound.is_finite() { bound.to_string() } else { "+Inf".into() };
                writeln!(f, "{name}_bucket{{{labels},le=\"{bound}\"}} {count}")?;
            }
            writeln!(f, "{name}_sum{{{labels}}} {seconds}")?;
            writeln!(f, "{name}_count{{{labels}}} {}", within[BUCKETS.len() - 1])?;
        }
        Ok(())
    }
}
