//! A card over TCP, in lines of ASCII.
//!
//! The client sends a command in hex, or `reset`. The card's side answers each line with one line:
//! the response or the ATR in hex, or a line that starts with `!` if no answer came. Connecting
//! powers the card, and closing takes it away.

mod client;
mod lines;
mod server;

pub use client::TcpCard;
pub use server::{CardClient, CardServer};

const RESET: &str = "reset";
const NO_ANSWER: char = '!';
