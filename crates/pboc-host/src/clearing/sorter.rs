//! Sorting more than fits in memory, so that the ledger is written in one pass.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::PathBuf;
use std::thread;

use pboc_core::wire::Wire;

pub(super) trait Sortable: Wire + Ord + Send {
    /// What its order compares first.
    fn group(&self) -> i64;
}

pub(super) struct Sorter<T> {
    /// Where runs go, as files with no name, which end with the process.
    folder: PathBuf,
    run_length: usize,
    runs: Vec<BufReader<File>>,
    pending: Vec<T>,
}

impl<T: Sortable> Sorter<T> {
    pub(super) fn new(folder: PathBuf, run_length: usize) -> Self {
        Self { folder, run_length, runs: Vec::new(), pending: Vec::new() }
    }

    #[inline]
    pub(super) fn push(&mut self, item: T) -> io::Result<()> {
        if self.pending.len() == self.run_length {
            self.spill()?;
        }
        self.pending.push(item);
        Ok(())
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort()?;
        let mut run = BufWriter::new(tempfile::tempfile_in(&self.folder)?);
        let mut bytes = Vec::new();
        for item in self.pending.drain(..) {
            bytes.clear();
            item.put(&mut bytes);
            run.write_all(&bytes)?;
        }
        let mut run = run.into_inner()?;
        run.rewind()?;
        self.runs.push(BufReader::with_capacity(1 << 16, run));
        Ok(())
    }

    pub(super) fn sorted(mut self) -> io::Result<Sorted<T>> {
        self.sort()?;
        let (memory, bytes) = (self.pending.into_iter(), vec![0; T::LEN]);
        let mut sorted = Sorted { memory, runs: self.runs, heads: BinaryHeap::new(), bytes };
        (0..sorted.runs.len()).try_for_each(|run| sorted.advance(run))?;
        Ok(sorted)
    }

    /// Each of two threads sorts the items on one side of a middling group.
    fn sort(&mut self) -> io::Result<()> {
        let sample = self.pending.iter().step_by(self.pending.len() / 64 + 1);
        let mut sample: Vec<_> = sample.map(T::group).collect();
        sample.sort_unstable();
        let middle = sample.get(sample.len() / 2).copied().unwrap_or_default();
        let mut count = 0;
        for index in 0..self.pending.len() {
            let is_lower = self.pending[index].group() < middle;
            self.pending.swap(count, index);
            count += usize::from(is_lower);
        }
        let (lower, upper) = self.pending.split_at_mut(count);
        thread::scope(|scope| {
            thread::Builder::new().spawn_scoped(scope, || sort(lower)).map(|_| sort(upper))
        })
    }
}

/// The processor compares one number without guessing at a branch, so that comes first.
fn sort<T: Sortable>(items: &mut [T]) {
    items.sort_unstable_by_key(T::group);
    items.chunk_by_mut(|a, b| a.group() == b.group()).for_each(<[T]>::sort_unstable);
}

/// Merges the runs on disk with the one in memory.
pub(super) struct Sorted<T> {
    memory: std::vec::IntoIter<T>,
    runs: Vec<BufReader<File>>,
    /// The least of each run on disk that has any left.
    heads: BinaryHeap<Reverse<(T, usize)>>,
    bytes: Vec<u8>,
}

impl<T: Sortable> Sorted<T> {
    /// The least `count` of those that are left, or all of them.
    pub(super) fn take(&mut self, count: usize) -> io::Result<Vec<T>> {
        let mut least = Vec::with_capacity(count);
        while least.len() < count {
            match (self.heads.peek(), self.memory.as_slice().first()) {
                (None, _) => break,
                (Some(Reverse((head, _))), Some(first)) if first < head => {
                    least.extend(self.memory.next());
                }
                (Some(&Reverse((_, run))), _) => {
                    least.extend(self.heads.pop().map(|Reverse((head, _))| head));
                    self.advance(run)?;
                }
            }
        }
        least.extend(self.memory.by_ref().take(count - least.len()));
        Ok(least)
    }

    fn advance(&mut self, run: usize) -> io::Result<()> {
        if !self.runs[run].fill_buf()?.is_empty() {
            self.runs[run].read_exact(&mut self.bytes)?;
            self.heads.extend(T::from_wire(&self.bytes).map(|item| Reverse((item, run))));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Sortable for u32 {
        fn group(&self) -> i64 {
            (self / 4).into()
        }
    }

    #[test]
    fn runs_on_disk_merge_with_the_one_in_memory() {
        for count in [0, 1, 7, 8, 100] {
            let mut sorter = Sorter::new(std::env::temp_dir(), 7);
            (0..count).for_each(|n: u32| sorter.push(n * 37 % count.max(1)).unwrap());
            let mut sorted = sorter.sorted().unwrap();
            let batches = [3, 5, 200].map(|count| sorted.take(count).unwrap());
            assert_eq!(batches[0].len(), 3.min(count as usize));
            assert_eq!(batches.concat(), (0..count).collect::<Vec<_>>());
        }
    }
}
