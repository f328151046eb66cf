//! The outside world: card images, device files and journals on disk, PC/SC, serial ports, vpcd,
//! CCID, cards over TCP, the clock and the system's random numbers.

mod archive;
mod ccid;
mod device;
mod durable;
mod image;
mod journal;
mod pcsc;
#[cfg(unix)]
mod pty;
mod serial;
mod system;
mod tcp;
mod vpcd;
mod zone;

pub use ccid::{CcidLink, CcidServer};
pub use device::{DeviceFile, VirtualDevice};
pub use durable::{FileError, read_file, read_text, write_file};
pub use image::ImageCard;
pub use journal::{open_journal, open_journal_for_sales, stored_card_types};
pub use pcsc::{Pcsc, PcscCard, PcscError, PcscReader, is_contactless_atr};
#[cfg(unix)]
pub use pty::Pty;
pub use serial::SerialPort;
pub use system::{SystemRandom, now};
pub use tcp::{CardClient, CardServer, TcpCard};
pub use vpcd::Vpcd;
pub use zone::{TimeZone, UnknownZone};
