//! The driver against scripted readers, and against ours in memory.

use std::collections::VecDeque;

use pboc_core::Amount;
use pboc_reader::{
    Baud, Command, Delay, Driver, DriverError, Loopback, Message, Mishap, Notice, Port, Slot,
    SlotLink, Status,
};

use super::*;

const VERSION: &str = "0000 0610 6C 0000000000 0000000000000000 01 58";

/// A reader that sends the next prepared bytes after each command, a byte a millisecond.
#[derive(Default)]
struct Script {
    answers: VecDeque<Vec<u8>>,
    line: VecDeque<u8>,
    heard: Vec<u8>,
    now: Duration,
}

fn scripted(answers: impl IntoIterator<Item = Vec<u8>>) -> Driver<Script> {
    Driver::new(Script { answers: answers.into_iter().collect(), ..Script::default() })
}

impl Port for Script {
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.heard.extend(bytes);
        self.line.extend(self.answers.pop_front().ok_or(LinkError::device("unplugged"))?);
        Ok(())
    }

    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError> {
        let byte = self.line.pop_front();
        self.now += byte.map_or(timeout, |_| Duration::from_millis(1));
        buffer[0] = byte.unwrap_or(0);
        Ok(byte.iter().len())
    }

    fn set_baud(&mut self, _: Baud) -> Result<(), LinkError> {
        Ok(())
    }

    fn baud(&self) -> Baud {
        Baud::B9600
    }

    fn now(&self) -> Duration {
        self.now
    }
}

#[test]
fn a_payment_s_commands_are_those_of_chapter_8() {
    let dialogue = [
        ("3115 00 00001250 00000000", "0001"),
        ("3224 000A", ACTIVATED),
        ("3222 0000 10", "0000 00 3B00"),
        ("3226 FF 805C000204", "0000 00002710 9000"),
        ("3114 80", "0000"),
        ("3113 0064 02", "0000"),
        ("3115 01 00001250 00008750", "0000"),
        ("3114 C0", "0000"),
        ("3113 0064 03", "0001"),
        ("3115 03 00001250 00008750", "0000"),
    ];
    let driver = scripted(dialogue.map(|(_, answer)| framed(answer)));
    let (purchase, balance) = (Amount::from_fen(1250), Amount::from_fen(8750));
    let mut card = SlotLink::new(&driver, Slot::CONTACTLESS).waiting(Delay(10));
    driver.announce(purchase).unwrap();
    assert_eq!(card.reset(), Ok(bytes("0578807002")));
    assert_eq!(SlotLink::new(&driver, Slot::SAM).reset(), Ok(bytes("3B00")));
    assert_eq!(card.transmit(&bytes("805C000204")), Ok(bytes("00002710 9000")));
    for notice in [Notice::Success, Notice::InsufficientFunds] {
        driver.conclude(Message { notice, purchase, balance }).unwrap();
    }
    assert_eq!(driver.port().heard, dialogue.map(|(command, _)| framed(command)).concat());
}

#[test]
fn silence_and_endless_noise_time_out_and_nothing_is_resent() {
    for (answer, error) in [
        (vec![], DriverError::Silent),
        (bytes("02 0002 0000 55 03"), DriverError::Garbled),
        (framed(VERSION)[..9].to_vec(), DriverError::Garbled),
        (bytes("02 01").repeat(50_000), DriverError::Garbled),
    ] {
        let driver = scripted([answer]);
        assert_eq!(driver.send(Command::Apdu(Slot::SAM, &[0; 4])), Err(error));
        let port = driver.port();
        assert_eq!(port.heard, framed("3226 10 00000000"));
        assert!((500..1100).contains(&port.now.as_millis()), "{:?}", port.now);
    }
}

#[test]
fn an_answer_is_found_behind_noise_or_when_it_is_slower_than_the_time_out() {
    let long = format!("0000 {}", "55".repeat(505));
    let driver = scripted([[bytes("FF 02 0100"), framed("0000 9000")].concat(), framed(&long)]);
    let mut card = SlotLink::new(&driver, Slot::CONTACTLESS);
    assert_eq!(card.transmit(&[0; 4]), Ok(bytes("9000")));
    assert_eq!(card.transmit(&[0; 4]), Ok(vec![0x55; 505]));
}

#[test]
fn a_late_answer_is_never_taken_for_the_next_command_s() {
    let driver = scripted([
        vec![],
        vec![],
        [framed("0000 11 9000"), framed(VERSION)].concat(),
        [framed(VERSION), framed("0000 22 9000")].concat(),
    ]);
    let mut card = SlotLink::new(&driver, Slot::CONTACTLESS);
    assert!(card.transmit(&[1; 4]).is_err());
    assert!(card.transmit(&[2; 4]).is_err());
    assert_eq!(card.transmit(&[3; 4]), Ok(bytes("22 9000")));
    let sent = ["3226 FF 01010101", "3111", "3111", "3226 FF 03030303"];
    assert_eq!(driver.port().heard, sent.map(framed).concat());
    assert_eq!(card.transmit(&[4; 4]), Err(LinkError::device("unplugged")));
}

#[test]
fn in_memory_a_card_comes_tears_and_is_crowded() {
    let driver = Driver::new(Loopback::new(Reader::new(Config::default())));
    let mut card = SlotLink::new(&driver, Slot::CONTACTLESS).waiting(Delay(30));
    assert_eq!(card.reset(), Err(LinkError::NoCard));
    assert_eq!(driver.port().now().as_secs(), 30);
    assert_eq!(driver.port().traffic(), 9 + 7);

    driver.run(Command::SetBaud(Baud::B9600)).unwrap();
    driver.port().reader().present(Echo::new(), type_a());
    driver.port().reader().arrange(Slot::CONTACTLESS, 2, Mishap::FallsMute);
    card.reset().unwrap();
    assert_eq!(card.transmit(&[7; 4]), Ok(bytes("07070707 9000")));
    assert_eq!(card.transmit(&[7; 4]), Err(LinkError::NoAnswer));
    driver.port().reader().present(Echo::new(), type_a());
    assert_eq!(card.reset(), Err(LinkError::SeveralCards));

    let refusal = DriverError::Refused(Status::SAM_POWER_FAILED);
    assert_eq!(driver.power_on(Slot::SAM, Delay::NONE), Err(refusal));
    driver.port().set_baud(Baud::B57600).unwrap();
    assert_eq!(driver.version(), Err(DriverError::Silent));
}
