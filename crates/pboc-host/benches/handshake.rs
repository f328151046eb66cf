//! The centre's handshakes a second on one core, against `openssl speed` for the same public-key
//! work: one private-key operation and two verifications.

#![allow(clippy::unwrap_used, reason = "a benchmark stops at its first fault")]

use std::process::Command;
use std::time::{Duration, Instant};

use pboc_core::{CardLink, Date, LinkError, SeededRandom};
use pboc_crypto::PrivateKey;
use pboc_host::{CaLevel, Host, Keys, NewIterm};
use pboc_iterm::pki::{Request, Role};
use pboc_iterm::{Credential, Device, Dialect, Identity, Memory, Session, SoftModule, Suite};

const ROUNDS: usize = 3;
const HANDSHAKES: u32 = 100;

/// Adds up the terminal's own time, which is not the centre's.
struct Timed<L>(L, Duration);

impl<L: CardLink> CardLink for Timed<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let started = Instant::now();
        let answer = self.0.transmit(command);
        self.1 += started.elapsed();
        answer
    }
}

/// OpenSSL times no SM2 decryption. Like its SM2 signature, that is one multiplication of a point.
fn openssl_rate(algorithm: &str) -> f64 {
    let output = Command::new("openssl")
        .args(["speed", "-mr", "-seconds", "1", algorithm])
        .output()
        .unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    let line = report.lines().find(|line| line.starts_with("+F")).unwrap();
    let rates: Vec<f64> = line.rsplit(':').take(2).map(|rate| rate.parse().unwrap()).collect();
    1.0 / (2.0 / rates[0] + 1.0 / rates[1])
}

fn main() {
    let (host, random) = (Host::in_memory(Keys::default()).unwrap(), &mut SeededRandom::new(1));
    for (suite, algorithm) in [(Suite::Rsa, "rsa2048"), (Suite::Sm2, "sm2")] {
        let key = PrivateKey::generate(suite.cipher(), 2048, random).unwrap();
        let certificate = host
            .issue_certificate(
                &Request::new("bench", key.public()),
                Role::Channel,
                CaLevel::First,
                1,
            )
            .unwrap();
        let (today, own): (Date, _) = (*certificate.days().end(), Credential { certificate, key });
        let centre = [Identity::new(
            host.root_certificate(suite.cipher(), CaLevel::First).unwrap(),
            own.clone(),
            own,
        )];
        let mut device = Device::new(
            SoftModule::new(None, SeededRandom::new(2)),
            Memory::blank(Dialect::default()),
        );
        host.issue_iterm(&mut device.on_bench(), &NewIterm::new(suite)).unwrap();

        let (mut ours, mut theirs) = (0f64, 0f64);
        for _ in 0..ROUNDS {
            let (mut terminal, started) =
                (Timed(device.on_bench(), Duration::ZERO), Instant::now());
            for _ in 0..HANDSHAKES {
                Session::open(&mut terminal, &centre, today, random).unwrap();
            }
            ours = ours.max(f64::from(HANDSHAKES) / (started.elapsed() - terminal.1).as_secs_f64());
            theirs = theirs.max(openssl_rate(algorithm));
        }
        println!(
            "{algorithm}: {ours:.0} handshakes/s, OpenSSL {theirs:.0}/s, ratio {:.2}",
            ours / theirs
        );
    }
}
