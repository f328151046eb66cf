//! A reader at the far end of a wire that exists only in memory.

use alloc::vec::Vec;
use core::time::Duration;

use pboc_core::{CardLink, LinkError};

use crate::{Baud, Port, Reader};

/// A [`Port`] with a [`Reader`] behind it, on a virtual clock.
///
/// The clock moves by each byte's time on the line, and waiting costs no real time. No card can
/// come during a wait, so do not ask for [`Delay::FOREVER`](crate::Delay::FOREVER).
pub struct Loopback<C> {
    reader: Reader<C>,
    baud: Baud,
    now: Duration,
    unread: Vec<u8>,
    traffic: usize,
}

impl<C: CardLink> Loopback<C> {
    /// Switches the reader on. A failed self-test shows on its panel.
    pub fn new(mut reader: Reader<C>) -> Self {
        _ = reader.switch_on(Duration::ZERO);
        Self { reader, baud: Baud::default(), now: Duration::ZERO, unread: Vec::new(), traffic: 0 }
    }

    pub fn reader(&mut self) -> &mut Reader<C> {
        &mut self.reader
    }

    /// The bytes that have crossed the line, both ways.
    pub fn traffic(&self) -> usize {
        self.traffic
    }

    /// Lets time pass.
    pub fn advance(&mut self, time: Duration) {
        self.now = self.now.saturating_add(time);
        loop {
            let (now, understood) = (self.now, self.speeds_agree());
            let Some(frame) = self.reader.poll(|| now) else { return };
            self.carry(&frame);
            if understood {
                self.unread.extend(frame);
            }
        }
    }

    fn speeds_agree(&self) -> bool {
        self.baud == self.reader.baud()
    }

    fn carry(&mut self, bytes: &[u8]) {
        self.traffic = self.traffic.saturating_add(bytes.len());
        self.now = self.now.saturating_add(self.baud.time_for(bytes.len()));
    }
}

impl<C: CardLink> Port for Loopback<C> {
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.carry(bytes);
        if self.speeds_agree() {
            self.reader.receive(bytes, self.now);
        }
        self.advance(Duration::ZERO);
        Ok(())
    }

    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError> {
        self.advance(Duration::ZERO);
        if self.unread.is_empty() {
            let due = self.reader.deadline().map(|at| at.saturating_sub(self.now));
            self.advance(due.map_or(timeout, |due| due.min(timeout)));
        }
        let count = buffer.len().min(self.unread.len());
        buffer[..count].copy_from_slice(self.unread.drain(..count).as_slice());
        Ok(count)
    }

    fn set_baud(&mut self, baud: Baud) -> Result<(), LinkError> {
        self.baud = baud;
        Ok(())
    }

    fn baud(&self) -> Baud {
        self.baud
    }

    fn now(&self) -> Duration {
        self.now
    }
}
