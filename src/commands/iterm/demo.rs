//! `pboc iterm demo`: a load, with each party on its own thread and a socket between them.

use std::cell::OnceCell;
use std::net::SocketAddr;
use std::thread;

use clap::{Args, ValueEnum};
use pboc_core::{CardLink, LinkError};
use pboc_host::{Centre, CentreServer, Visit};
use pboc_io::CcidLink;
use pboc_iterm::{Dialect, Instruction, Order};
use serde_json::json;

use super::serve::Serve;
use super::{SuiteArg, centre};
use crate::args::address;
use crate::commands::tour::{PIN, Tour, unused};
use crate::context::{Context, tr};
use crate::devices::CardName;
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result, print_line};

#[derive(Args)]
pub(crate) struct Demo {
    #[command(flatten)]
    suite: SuiteArg,
}

impl Demo {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (mut tour, folder) = Tour::begin(context)?;
        let (number, [card, device]) = unused(&folder, [("bank", "card"), ("terminal", "iterm")]);
        let suite = self.suite.suite.to_possible_value().unwrap_or_else(|| "rsa".into());
        tour.step(&[
            &"card",
            &"issue",
            &"bank",
            &"--number",
            &format!("6228{number}"),
            &"--pin",
            &PIN,
            &"--out",
            &card,
        ])?;
        tour.step(&[&"load", &"200", &"--card", &card, &"--app", &"account"])?;
        tour.step(&[&"iterm", &"issue", &"--suite", &suite.get_name(), &"--out", &device])?;

        let (any_port, typed) = (SocketAddr::from(([127, 0, 0, 1], 0)), format!("50.00,{PIN}"));
        let centre = CentreServer::start(
            Centre::new(open_host(context)?, Centre::DEFAULT_NAME, Dialect::default())?,
            any_port,
        )?;
        let (centre, relay, is_shown) = (centre.address(), OnceCell::new(), !context.json);
        let ready = |terminal: &str| {
            let _ = [
                tour.typed(&[&"iterm", &"centre", &"--listen", &centre.to_string()]) + " &",
                tour.typed(&[
                    &"iterm",
                    &"serve",
                    &"--device",
                    &device,
                    &"--card",
                    &card,
                    &"--listen",
                    &terminal,
                    &"--type",
                    &typed,
                ]) + " &",
                tour.typed(&[
                    &"iterm",
                    &"relay",
                    &"load",
                    &"--terminal",
                    &format!("ccid:{terminal}"),
                    &"--centre",
                    &centre.to_string(),
                ]),
            ]
            .map(|command| tour.show(&format!("$ {command}")));
            let terminal = address(terminal);
            relay.get_or_init(|| {
                thread::spawn(move || carry(terminal.map_err(Failure::input)?, centre, is_shown))
            });
            None
        };
        let serve = Serve {
            device: device.clone(),
            card: Some(CardName::Image(card.clone())),
            contactless: false,
            listen: Some(any_port),
            pty: false,
            typed: Some(typed.clone()),
        };
        serve.serve(context, ready, &|| relay.get().is_none_or(thread::JoinHandle::is_finished))?;
        let visit = relay.into_inner().and_then(|relay| relay.join().ok());
        let load = centre::report(
            Order::Load,
            &visit.ok_or_else(|| {
                Failure::new(Exit::Fault, tr!("the relay stopped", "中继已停止"))
            })??,
        );
        if load.exit != Exit::Done {
            return Ok(load);
        }
        tour.show(&format!("{}\n", load.text))?;
        tour.step(&[&"audit"])?;
        let json = json!({ "card": card.to_string_lossy(), "device": device.to_string_lossy(), "load": load.json, "steps": tour.steps });
        Ok(Report::new(json, ""))
    }
}

fn carry(terminal: SocketAddr, centre: SocketAddr, is_shown: bool) -> Result<Visit> {
    let link = CcidLink::connect(terminal)?;
    Ok(pboc_host::relay(Order::Load, &mut Narrated { link, last: "", is_shown }, centre)?)
}

/// Names each new kind of command that the PC sees.
struct Narrated {
    link: CcidLink,
    last: &'static str,
    is_shown: bool,
}

impl CardLink for Narrated {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.link.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let instruction = command.first_chunk().and_then(|&header| Instruction::parse(header).ok());
        let name = instruction
            .filter(|&known| known != Instruction::GetCertResponse)
            .map(Instruction::name);
        if let Some(name) = name.filter(|&name| self.is_shown && name != self.last) {
            self.last = name;
            let _ = print_line(tr!("  the PC carries {name}", "  电脑转发 {name}"));
        }
        self.link.transmit(command)
    }
}
