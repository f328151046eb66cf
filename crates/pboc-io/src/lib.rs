//! The outside world: card images and journals on disk, the clock and the system's random numbers.

mod durable;
mod image;
mod journal;
mod system;

pub use durable::{FileError, read_text};
pub use image::ImageCard;
pub use journal::open_journal;
pub use system::{SystemRandom, now};
