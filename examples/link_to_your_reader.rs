//! Joins pboc to a reader of your own, by implementing `CardLink` for it.
//!
//! `cargo run --example link_to_your_reader`

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, Command, Hex, LinkError, hex};
use pboc_io::SystemRandom;
use pboc_terminal::Channel;

/// This reader takes a line of hex, or `RESET`, and answers with a line of hex, or `NO CARD`.
struct LineReader(BufReader<TcpStream>);

impl LineReader {
    fn ask(&mut self, request: &str) -> Result<Vec<u8>, LinkError> {
        let mut line = String::new();
        let sent =
            writeln!(self.0.get_mut(), "{request}").and_then(|()| self.0.read_line(&mut line));
        sent.map_err(|cause| LinkError::device(cause.to_string().as_str()))?;
        match line.trim() {
            "" => Err(LinkError::NoAnswer),
            "NO CARD" => Err(LinkError::NoCard),
            digits => hex::decode(digits).map_err(|cause| LinkError::device(&cause)),
        }
    }
}

/// A link only carries bytes. It must never send a command again, since the card may have paid, and
/// it leaves 61xx and 6Cxx to its caller.
impl CardLink for LineReader {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.ask("RESET")
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.ask(&Hex(command).to_string())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let port = TcpListener::bind("127.0.0.1:0")?;
    let stream = TcpStream::connect(port.local_addr()?)?;
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    std::thread::spawn(move || stand_in_for_the_hardware(&port));

    // Everything in pboc-terminal and pboc-inspect now works through the reader.
    let mut reader = LineReader(BufReader::new(stream));
    let mut channel = Channel::new(&mut reader);
    println!("ATR {}", Hex(&channel.reset()?));
    let get_challenge = Command::new([0x00, 0x84, 0x00, 0x00]).with_le(4);
    println!("challenge {}", Hex(&channel.call(&get_challenge)?));
    Ok(())
}

fn stand_in_for_the_hardware(port: &TcpListener) -> io::Result<()> {
    let (mut stream, _) = port.accept()?;
    let mut card = VirtualCard::new(Card::blank(Default::default()), SystemRandom);
    for line in BufReader::new(stream.try_clone()?).lines() {
        let answer = match hex::decode(&line?) {
            Ok(command) => card.transmit(&command),
            Err(_) => card.reset(),
        };
        writeln!(stream, "{}", answer.map_or("NO CARD".into(), |bytes| Hex(&bytes).to_string()))?;
    }
    Ok(())
}
