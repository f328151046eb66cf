//! Token buckets: a steady rate, and a second's worth in a burst.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Mutex;
use std::time::Instant;

use crate::sync::lock;

/// Beyond this many keys, all are forgotten, so that memory stays bounded.
const MOST_KEYS: usize = 100_000;

pub(super) struct Limiter<K> {
    rate: f64,
    buckets: Mutex<HashMap<K, Bucket>>,
}

struct Bucket {
    tokens: f64,
    filled: Instant,
}

impl Bucket {
    fn take(&mut self, rate: f64, now: Instant) -> bool {
        self.tokens = rate.min(self.tokens + rate * (now - self.filled).as_secs_f64());
        self.filled = now;
        let admitted = self.tokens >= 1.0;
        self.tokens -= f64::from(admitted);
        admitted
    }
}

impl<K: Hash + Eq + Clone> Limiter<K> {
    pub(super) fn new(per_second: u32) -> Self {
        Self { rate: per_second.into(), buckets: Mutex::default() }
    }

    /// Gives the key a bucket, if it has none.
    pub(super) fn know(&self, key: K) {
        let mut buckets = lock(&self.buckets);
        if buckets.len() > MOST_KEYS {
            buckets.clear();
        }
        buckets.entry(key).or_insert_with(|| Bucket { tokens: self.rate, filled: Instant::now() });
    }

    /// `None` if the key has no bucket.
    pub(super) fn admit_known(&self, key: &K) -> Option<bool> {
        Some(lock(&self.buckets).get_mut(key)?.take(self.rate, Instant::now()))
    }

    pub(super) fn admit(&self, key: K) -> bool {
        self.know(key.clone());
        self.admit_known(&key).unwrap_or(true)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_bucket_refills_at_its_rate_and_no_further_than_a_second() {
        let start = Instant::now();
        let mut bucket = Bucket { tokens: 4.0, filled: start };
        let mut admitted = |millis| {
            (0..9).filter(|_| bucket.take(4.0, start + Duration::from_millis(millis))).count()
        };
        assert_eq!([admitted(0), admitted(500), admitted(60_000)], [4, 2, 4]);
    }
}
