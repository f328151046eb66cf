//! Serial ports, pseudo-terminals and vpcd's protocol, with the test at the other end.

#![cfg(test)]

use std::{
    io::{Read, Write},
    net::TcpListener,
    thread,
};

use pboc_core::{CardLink, LinkError, hex};
use pboc_io::{SerialPort, Vpcd};
use pboc_reader::Baud;

/// Answers with the number of commands since its last reset, and fails on CLA FF.
struct Counting(u8);

impl CardLink for Counting {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0 = 0;
        Ok(vec![0x3B, 0x00])
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.0 += 1;
        if command[0] == 0xFF { Err(LinkError::NoAnswer) } else { Ok(vec![self.0, 0x90, 0x00]) }
    }
}

/// What a served card sends to a vpcd that sends `messages` and hangs up, and how serving ends.
fn served(messages: &str) -> (Vec<u8>, Result<(), LinkError>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let vpcd = Vpcd::connect(&listener.local_addr().unwrap().to_string()).unwrap();
    let card = thread::spawn(|| vpcd.serve(&mut Counting(0)));
    let (mut stream, mut sent) = (listener.accept().unwrap().0, Vec::new());
    stream.write_all(&hex::decode(messages).unwrap()).unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    stream.read_to_end(&mut sent).unwrap();
    (sent, card.join().unwrap())
}

#[test]
fn vpcd_s_presence_poll_leaves_the_session_alone_and_half_a_message_is_not_run() {
    let messages = "000101 000400A40000 000104 000400A40000 000102 000400A40000 000400A4";
    let answers = hex::decode("0003019000 00023B00 0003029000 0003019000").unwrap();
    assert_eq!(served(messages), (answers, Ok(())));
}

#[test]
fn a_card_that_fails_leaves_vpcd_without_an_answer() {
    assert_eq!(served("0004FF000000"), (vec![], Err(LinkError::NoAnswer)));
}

#[test]
fn a_missing_port_is_named() {
    let error = SerialPort::open("no-such-port", Baud::B57600).err().unwrap();
    assert!(error.to_string().contains("no-such-port"), "{error}");
}

#[cfg(unix)]
mod pseudo_terminal {
    use std::time::Duration;

    use pboc_io::Pty;
    use pboc_reader::Port;

    use super::*;

    fn pass(from: &mut dyn Port, to: &mut dyn Port) {
        let (every_byte, mut got) = (Vec::from_iter(0..=255), Vec::<u8>::new());
        from.write(&every_byte).unwrap();
        while got.len() < every_byte.len() {
            let mut buffer = [0; 64];
            let count = to.read(&mut buffer, Duration::from_secs(10)).unwrap();
            assert_ne!(count, 0);
            got.extend(&buffer[..count]);
        }
        assert_eq!(got, every_byte);
    }

    #[test]
    fn clients_take_turns_and_every_byte_passes_unchanged() {
        let mut pty = Pty::open().unwrap();
        for baud in Baud::ALL {
            let mut port = SerialPort::open(pty.path(), baud).unwrap();
            let second = SerialPort::open(pty.path(), baud).err().unwrap();
            assert!(second.to_string().contains("in use"), "{second}");
            pass(&mut port, &mut pty);
            pass(&mut pty, &mut port);
        }
    }

    #[test]
    fn a_pulled_cable_is_an_error() {
        let pty = Pty::open().unwrap();
        let mut port = SerialPort::open(pty.path(), Baud::B57600).unwrap();
        drop(pty);
        let error = port.read(&mut [0], Duration::from_secs(10)).unwrap_err();
        assert!(error.to_string().contains("check the cable"), "{error}");
    }

    #[test]
    fn a_client_that_never_reads_does_not_block_the_device() {
        assert_eq!(Pty::open().unwrap().write(&vec![0x55; 1 << 20]), Ok(()));
    }
}
