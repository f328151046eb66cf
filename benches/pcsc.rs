//! APDUs a second through pcscd and vpcd: `pboc card serve` beside a card that does nothing.
//!
//! It starts a pcscd of its own, as `.ci/pcscd.sh` describes, and so needs Debian or its like.

mod scheme;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use pboc_core::{CardLink, hex};
use pboc_io::{Pcsc, PcscCard};
use scheme::{Result, Scheme};

const ROUNDS: usize = 9;
const APDUS: u32 = 3000;
const GET_BALANCE: [u8; 5] = [0x80, 0x5C, 0x00, 0x02, 0x04];

fn main() -> Result {
    let (Ok(first), Ok(second)) = (std::env::var("VPCD_0"), std::env::var("VPCD_1")) else {
        let script =
            r#". .ci/lib.sh; . .ci/pcscd.sh; run() { start_pcscd; "$1"; }; isolated run "$0""#;
        let status =
            Command::new("bash").args(["-c", script]).arg(std::env::current_exe()?).status()?;
        return if status.success() { Ok(()) } else { Err("the benchmark failed".into()) };
    };
    let scheme = Scheme::new()?;
    let mut server =
        scheme.command(&format!("card serve --card purse.card --vpcd {first}")).spawn()?;
    std::thread::spawn(move || do_nothing(&second).ok());

    let pcsc = Pcsc::open()?;
    let mut cards = [selected(&pcsc, "00 00")?, selected(&pcsc, "00 01")?];
    let mut best = [0f64; 2];
    for _ in 0..ROUNDS {
        for (card, best) in cards.iter_mut().zip(&mut best) {
            *best = best.max(rate(card)?);
        }
    }
    let [ours, nothing] = best;
    println!("pboc card serve  {ours:>6.0} APDUs/s");
    println!("do-nothing card  {nothing:>6.0} APDUs/s");
    println!("ratio            {:>6.2}", ours / nothing);
    server.kill()?;
    Ok(server.wait().map(drop)?)
}

/// The card in a reader, once pcscd has noticed it, with its purse selected.
fn selected(pcsc: &Pcsc, reader: &str) -> Result<PcscCard> {
    let (mut card, started) = (pcsc.card(reader)?, Instant::now());
    while card.reset().is_err() && started.elapsed() < Duration::from_secs(10) {
        std::thread::sleep(Duration::from_millis(50));
    }
    card.transmit(&hex::decode("00A4040009A0000000038698070100")?)?;
    Ok(card)
}

fn rate(card: &mut PcscCard) -> Result<f64> {
    let started = Instant::now();
    for _ in 0..APDUS {
        assert_eq!(card.transmit(&GET_BALANCE)?, [0, 0, 0x27, 0x10, 0x90, 0x00]);
    }
    Ok(f64::from(APDUS) / started.elapsed().as_secs_f64())
}

/// vpcd's protocol with no code of ours: one fixed answer to every command.
fn do_nothing(address: &str) -> Result {
    let mut stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    let read = |mut stream: &TcpStream, buffer: &mut [u8]| {
        #[cfg(target_os = "linux")]
        std::os::linux::net::TcpStreamExt::set_quickack(stream, true)?;
        stream.read_exact(buffer)
    };
    let (mut length, mut buffer) = ([0; 2], [0; 512]);
    loop {
        read(&stream, &mut length)?;
        let message = &mut buffer[..u16::from_be_bytes(length).into()];
        read(&stream, message)?;
        match message {
            [0x04] => stream.write_all(&[0, 5, 0x3B, 0x80, 0x80, 0x01, 0x01])?,
            [_] => {}
            _ => stream.write_all(&[0, 6, 0, 0, 0x27, 0x10, 0x90, 0x00])?,
        }
    }
}
