//! Sorting more than fits in memory, so that the ledger is written in one pass.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::PathBuf;

use pboc_core::wire::Wire;

pub(super) struct Sorter<T> {
    /// Where runs go, as files with no name, which end with the process.
    folder: PathBuf,
    run_length: usize,
    runs: Vec<BufReader<File>>,
    pending: Vec<T>,
}

impl<T: Wire + Ord> Sorter<T> {
    pub(super) fn new(folder: PathBuf, run_length: usize) -> Self {
        Self { folder, run_length, runs: Vec::new(), pending: Vec::new() }
    }

    pub(super) fn push(&mut self, item: T) -> io::Result<()> {
        if self.pending.len() == self.run_length {
            self.spill()?;
        }
        self.pending.push(item);
        Ok(())
    }

    fn spill(&mut self) -> io::Result<()> {
        self.pending.sort_unstable();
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

    /// Everything, least first.
    pub(super) fn sorted(mut self) -> io::Result<impl Iterator<Item = io::Result<T>>> {
        self.pending.sort_unstable();
        let mut sources: Vec<Source<T>> = self.runs.into_iter().map(Source::File).collect();
        sources.push(Source::Memory(self.pending.into_iter()));
        let (mut heads, mut bytes) = (BinaryHeap::new(), vec![0; T::LEN]);
        for (index, source) in sources.iter_mut().enumerate() {
            heads.extend(source.next(&mut bytes)?.map(|item| Reverse((item, index))));
        }
        Ok(std::iter::from_fn(move || {
            let Reverse((least, index)) = heads.pop()?;
            Some(sources[index].next(&mut bytes).map(|next| {
                heads.extend(next.map(|item| Reverse((item, index))));
                least
            }))
        }))
    }
}

enum Source<T> {
    File(BufReader<File>),
    Memory(std::vec::IntoIter<T>),
}

impl<T: Wire> Source<T> {
    fn next(&mut self, bytes: &mut [u8]) -> io::Result<Option<T>> {
        match self {
            Self::Memory(items) => Ok(items.next()),
            Self::File(run) => {
                if run.fill_buf()?.is_empty() {
                    return Ok(None);
                }
                run.read_exact(bytes).map(|()| T::from_wire(bytes))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_on_disk_merge_with_the_one_in_memory() {
        for count in [0, 1, 7, 8, 100] {
            let mut sorter = Sorter::new(std::env::temp_dir(), 7);
            (0..count).for_each(|n: u32| sorter.push(n * 37 % count.max(1)).unwrap());
            let sorted: Vec<_> = sorter.sorted().unwrap().map(Result::unwrap).collect();
            assert_eq!(sorted, (0..count).collect::<Vec<_>>());
        }
    }
}
