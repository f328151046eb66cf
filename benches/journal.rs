//! What `pboc pay` costs after 100,000 sales that were never sent, against a till's first sale.

mod scheme;

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use pboc_card::VirtualCard;
use pboc_core::Amount;
use pboc_io::{ImageCard, SystemRandom};
use pboc_proto::purse::Account;
use pboc_terminal::{Psam, Terminal};
use scheme::{Result, Scheme};

const EARLIER_SALES: u32 = 100_000;
/// Each copy of the card pays 0.01 until its 100.00 are gone.
const SALES_PER_CARD: u32 = 10_000;
/// Enough for the mean to include several moves to the archive.
const TIMED_SALES: u32 = 500;

fn main() -> Result {
    let (new, old) = (Scheme::new()?, Scheme::new()?);
    fill_journal(&old)?;
    let new_journal = new.folder.path().join("pboc-home/journal");
    let no_sales = fs::read(&new_journal)?;

    let (mut first, mut later) = (Duration::ZERO, Duration::ZERO);
    for sale in 0..TIMED_SALES {
        fs::write(&new_journal, &no_sales)?;
        // Or the sale would pay for putting that on the disk.
        fs::File::open(&new_journal)?.sync_all()?;
        first += time_sale(&new, sale)?;
        later += time_sale(&old, sale)?;
    }
    let millis = |total: Duration| total.as_secs_f64() * 1000.0 / f64::from(TIMED_SALES);
    println!(
        "first sale {:.2} ms; after {EARLIER_SALES} unsent sales {:.2} ms; ratio {:.2}",
        millis(first),
        millis(later),
        later.div_duration_f64(first)
    );
    Ok(())
}

fn time_sale(scheme: &Scheme, number: u32) -> Result<Duration> {
    let mut pay = scheme.command(&format!("pay 0.01 --card purse.card --reference timed-{number}"));
    let started = Instant::now();
    assert!(pay.status()?.success());
    Ok(started.elapsed())
}

/// Makes the earlier sales, each with a reference, through the library.
fn fill_journal(scheme: &Scheme) -> Result {
    let folder = scheme.folder.path();
    let chip = |name| -> Result<_> {
        let image = ImageCard::open(&folder.join(name))?;
        Ok(VirtualCard::new(image.card().clone(), SystemRandom))
    };
    // Waiting for a disk three times a sale would take minutes.
    let scratch = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
    let mut journal = pboc_io::open_journal(&scratch.path().join("journal"))?;
    let mut psam = Psam::open(chip("psam.card")?)?;
    let mut terminal =
        Terminal::new(psam.terminal(), &mut journal, &pboc_io::now).with_psam(&mut psam);

    for copy in 0..EARLIER_SALES / SALES_PER_CARD {
        let mut card = chip("purse.card")?;
        for sale in 0..SALES_PER_CARD {
            terminal.set_reference(Some(format!("earlier-{copy}-{sale}").parse()?));
            let outcome = terminal.purchase(&mut card, Account::Purse, Amount::from_fen(1), None);
            assert!(outcome.approved().is_some());
        }
    }
    assert_eq!(journal.records().count(), EARLIER_SALES as usize);
    drop(journal);
    copy_files(scratch.path(), &folder.join("pboc-home"))
}

fn copy_files(from: &Path, to: &Path) -> Result {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let copy = to.join(entry.file_name());
        fs::copy(entry.path(), &copy)?;
        fs::File::open(copy)?.sync_all()?;
    }
    Ok(())
}
