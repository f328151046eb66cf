//! The bytes that one `pboc pay` puts on the line to a Q/CUP 019 reader, and their time.

mod scheme;

use std::time::Duration;

use pboc_io::ImageCard;
use pboc_reader::{Baud, Command, Config, Identity, Port, Reader, Slot, frame};
use scheme::{Result, Scheme};

#[derive(Default)]
struct Traffic {
    bytes: usize,
    commands: usize,
    card_exchanges: usize,
}

fn main() -> Result {
    let scheme = Scheme::new()?;
    for (name, sam_on_reader) in [("PSAM in the terminal", false), ("PSAM on the reader", true)] {
        let Traffic { bytes, commands, card_exchanges } = purchase(&scheme, sam_on_reader)?;
        let millis = Baud::B57600.time_for(bytes).as_secs_f64() * 1000.0;
        println!(
            "{name:<21} {bytes} bytes, {millis:.1} ms at 57,600 baud; \
             {commands} commands, {card_exchanges} exchanges with the card"
        );
        assert!(card_exchanges <= 4);
    }
    Ok(())
}

#[cfg(unix)]
fn purchase(scheme: &Scheme, sam_on_reader: bool) -> Result<Traffic> {
    let mut line = pboc_io::Pty::open()?;
    let port = line.path();
    let sam = if sam_on_reader { format!(" --sam serial:{port}#10") } else { String::new() };
    let mut terminal = scheme.command(&format!("pay 2.50 --card serial:{port}{sam}")).spawn()?;

    let open = |name| ImageCard::open(&scheme.folder.path().join(name));
    let mut reader = Reader::new(Config::default());
    reader.present(open("purse.card")?, Identity::type_a([1, 2, 3, 4]));
    assert!(reader.insert(Slot::SAM, open("psam.card")?).is_ok());
    assert_eq!(reader.switch_on(line.now()), Ok(()));

    let (mut traffic, mut frames, mut buffer) =
        (Traffic::default(), frame::Deframer::default(), [0; 512]);
    while terminal.try_wait()?.is_none() {
        let count = line.read(&mut buffer, Duration::from_millis(10))?;
        traffic.bytes += count;
        frames.push(&buffer[..count], line.now());
        while let Some(data) = frames.pop(line.now()) {
            traffic.commands += 1;
            let for_card = matches!(Command::parse(&data)?, Command::Apdu(Slot::CONTACTLESS, _));
            traffic.card_exchanges += usize::from(for_card);
        }
        reader.receive(&buffer[..count], line.now());
        while let Some(answer) = reader.poll(|| line.now()) {
            traffic.bytes += answer.len();
            line.write(&answer)?;
        }
    }
    assert!(terminal.wait()?.success());
    Ok(traffic)
}

#[cfg(not(unix))]
fn purchase(_: &Scheme, _: bool) -> Result<Traffic> {
    Err("this benchmark needs a pseudo-terminal".into())
}
