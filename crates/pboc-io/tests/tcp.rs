//! A card over TCP, with the test at the other end.

#![cfg(test)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use pboc_core::{CardLink, Hex, LinkError};
use pboc_io::{CardServer, TcpCard};

/// Notes what it is asked, answers a command with its first byte, and fails on CLA FF.
struct Noting(Vec<String>);

impl CardLink for Noting {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0.push("reset".into());
        Ok(vec![0x3B, 0x00])
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.0.push(Hex(command).to_string());
        if command[0] == 0xFF { Err(LinkError::NoAnswer) } else { Ok(vec![command[0], 0x90, 0]) }
    }
}

fn server() -> CardServer {
    CardServer::listen(([127, 0, 0, 1], 0).into()).unwrap()
}

/// Serves this many clients, and gives what the card was asked.
fn serve(mut server: CardServer, clients: usize) -> (SocketAddr, JoinHandle<String>) {
    let address = server.address();
    let serving = thread::spawn(move || {
        let mut card = Noting(Vec::new());
        for _ in 0..clients {
            if server.accept().unwrap().serve(&mut card).is_err() {
                card.0.push("failed".into());
            }
        }
        card.0.join(" ")
    });
    (address, serving)
}

/// Sends `text` and hangs up. Gives the answers, with each refusal as a bare `!`.
fn converse(address: SocketAddr, text: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let answers = lines.map(|line| if line.starts_with('!') { "!".into() } else { line });
    answers.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_server_answers_each_line_once_however_it_is_written() {
    let (address, card) = serve(server(), 1);
    let longest = format!("{:4095}\n", "0C");
    let too_long = format!("{}\n", "0D".repeat(6000));
    let text = format!("0a b0\r\n RESET \r\n\nxyz\n0\n{longest}{too_long}0E\n0F");
    assert_eq!(converse(address, &text), "0A9000 3B00 ! ! ! 0C9000 ! 0E9000");
    assert_eq!(card.join().unwrap(), "reset 0AB0 reset 0C 0E");
}

#[test]
fn a_torn_card_acts_and_is_back_for_the_next_client() {
    let (address, card) = serve(server().tearing_at(3), 3);
    assert_eq!(converse(address, "01\nreset\n"), "019000 3B00");
    assert_eq!(converse(address, "02\n03\n04\nreset\n"), "029000 ! ! !");
    assert_eq!(converse(address, "05\n06\n07\n"), "059000 069000 079000");
    assert_eq!(card.join().unwrap(), "reset 01 reset reset 02 03 reset 05 06 07");
}

#[test]
fn a_card_that_fails_gives_no_answer() {
    let (address, card) = serve(server(), 1);
    assert_eq!(converse(address, "FF\n01\n"), "! !");
    assert_eq!(card.join().unwrap(), "reset FF failed");
}

#[test]
fn a_web_page_cannot_reach_the_card() {
    let (address, card) = serve(server(), 1);
    converse(address, "POST / HTTP/1.1\r\nHost: localhost\r\n\r\n0020000002FFFF\n");
    assert_eq!(card.join().unwrap(), "reset");
}

#[test]
fn a_silent_client_gives_way_to_one_that_waits() {
    let (address, card) = serve(server().with_patience(Duration::from_millis(200)), 2);
    let mut silent = TcpStream::connect(address).unwrap();
    let mut waiting = TcpCard::connect(address).unwrap();
    assert_eq!(waiting.transmit(&[0x01]), Ok(vec![0x01, 0x90, 0x00]));
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
    drop(waiting);
    assert_eq!(card.join().unwrap(), "reset reset 01");
}

/// A stand-in that gives each of its clients one text after the first line, and then only listens.
/// It gives all that it heard.
fn stand_in(texts: Vec<String>) -> (SocketAddr, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let serving = thread::spawn(move || {
        let mut heard = String::new();
        for text in texts {
            let mut stream = BufReader::new(listener.accept().unwrap().0);
            stream.read_line(&mut heard).unwrap();
            stream.get_mut().write_all(text.as_bytes()).unwrap();
            // A client that leaves bytes unread resets the connection.
            let _ = stream.read_to_string(&mut heard);
        }
        heard
    });
    (address, serving)
}

#[test]
fn the_client_sends_upper_case_and_takes_any() {
    let (address, heard) = stand_in(vec!["0a 0b 90 00\r\n".into()]);
    let answer = TcpCard::connect(address).unwrap().transmit(&[0x00, 0xB0]);
    assert_eq!(answer, Ok(vec![0x0A, 0x0B, 0x90, 0x00]));
    assert_eq!(heard.join().unwrap(), "00B0\n");
}

#[test]
fn after_any_failure_the_client_sends_nothing_until_a_reset_connects_again() {
    let too_long = "9".repeat(5000);
    let cases = [
        ("! torn\n", "did not answer"),
        ("", "did not answer"),
        ("9000", "did not answer"),
        ("hello\n", "not a card's answer"),
        ("90\n", "not a card's answer"),
        (&too_long, "more than 4096 bytes"),
    ];
    for (text, cause) in cases {
        let (address, heard) = stand_in(vec![text.into(), "3B00\n".into()]);
        let mut card = TcpCard::connect(address).unwrap();
        if !text.ends_with('\n') && text != too_long {
            card = card.with_patience(Duration::from_millis(50));
        }
        let error = card.transmit(&[0x01]).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
        assert_eq!(card.transmit(&[0x02]), Err(LinkError::NoCard));
        assert_eq!(card.with_patience(Duration::from_secs(10)).reset(), Ok(vec![0x3B, 0x00]));
        assert_eq!(heard.join().unwrap(), "01\nreset\n");
    }
}
