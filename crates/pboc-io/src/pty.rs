//! A pseudo-terminal: a serial port for other programs, with one of our devices behind it.

use std::{
    io,
    os::fd::OwnedFd,
    time::{Duration, Instant},
};

use pboc_core::LinkError;
use pboc_reader::{Baud, Port};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    fs::{Mode, OFlags},
    io::{Errno, FdFlags},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions, QueueSelector},
};

use crate::serial::lost;

/// How long a client may leave a full queue unread before what is in it is thrown away.
const PATIENCE: Duration = Duration::from_millis(500);

/// The device's end of a raw pseudo-terminal. Clients may open and close its path in turn.
///
/// Read and write it through [`Port`]. It passes bytes at any baud rate.
pub struct Pty {
    master: OwnedFd,
    /// Kept open, or the last client's leaving would hang the line up and reset its modes.
    slave: OwnedFd,
    path: String,
    baud: Baud,
    opened: Instant,
}

impl Pty {
    pub fn open() -> Result<Self, LinkError> {
        Self::create().map_err(|error| lost("/dev/ptmx", &error))
    }

    fn create() -> io::Result<Self> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        rustix::io::fcntl_setfd(&master, FdFlags::CLOEXEC)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        let path = pty::ptsname(&master, Vec::new())?.to_string_lossy().into_owned();
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let slave = rustix::fs::open(&path, flags, Mode::empty())?;
        let mut modes = termios::tcgetattr(&slave)?;
        modes.make_raw();
        termios::tcsetattr(&slave, OptionalActions::Now, &modes)?;
        rustix::io::ioctl_fionbio(&master, true)?;
        Ok(Self { master, slave, path, baud: Baud::default(), opened: Instant::now() })
    }

    /// What clients open, such as `/dev/pts/3`.
    pub fn path(&self) -> &str {
        &self.path
    }

    fn ready(&self, wanted: PollFlags, timeout: Duration) -> io::Result<bool> {
        let timeout = Timespec::try_from(timeout).ok();
        match poll(&mut [PollFd::new(&self.master, wanted)], timeout.as_ref()) {
            Err(Errno::INTR) => Ok(false),
            count => Ok(count? > 0),
        }
    }

    fn receive(&self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        // A killed client's claim to sole use would outlive it, since we keep the line open.
        termios::ioctl_tiocnxcl(&self.slave)?;
        if !self.ready(PollFlags::IN, timeout)? {
            return Ok(0);
        }
        match rustix::io::read(&self.master, buffer) {
            Err(Errno::AGAIN | Errno::INTR) => Ok(0),
            count => Ok(count?),
        }
    }

    /// As on a real line, what nobody reads is lost, and the sender goes on.
    fn send(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            match rustix::io::write(&self.master, bytes) {
                Err(Errno::AGAIN | Errno::INTR) if self.ready(PollFlags::OUT, PATIENCE)? => {}
                Err(Errno::AGAIN | Errno::INTR) => {
                    return Ok(termios::tcflush(&self.slave, QueueSelector::IFlush)?);
                }
                count => bytes = &bytes[count?..],
            }
        }
        Ok(())
    }
}

impl Port for Pty {
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.send(bytes).map_err(|error| lost(&self.path, &error))
    }

    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError> {
        self.receive(buffer, timeout).map_err(|error| lost(&self.path, &error))
    }

    fn set_baud(&mut self, baud: Baud) -> Result<(), LinkError> {
        self.baud = baud;
        Ok(())
    }

    fn baud(&self) -> Baud {
        self.baud
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }
}
