//! The card leaves, the memory fails or the power goes, at every point of a transaction.

use pboc_core::{CardLink, LinkError};
use pboc_host::Ending;
use pboc_iterm::{Interface, Suite};

use super::{LOAD, PAY, Scene, Terminal};

/// Runs `attempt` with 0, 1, 2 and on, until it reports that the fault came too late to strike.
fn at_every_point(attempt: impl Fn(&mut Scene, (pboc_iterm::Order, &str), u32) -> (Ending, bool)) {
    let (mut scene, mut before) = (Scene::new(Suite::Sm2), [0, 0]);
    for (order, interface) in
        [(LOAD, Interface::Contact), (PAY, Interface::Contact), (PAY, Interface::Contactless)]
    {
        scene.terminal.desk.interface = Some(interface);
        for point in 0.. {
            let (outcome, struck) = attempt(&mut scene, order, point);
            let case = format!("{order:?} {interface:?} at {point}: {outcome:?}");
            let after = scene.settled(&case);
            match outcome {
                Ending::Approved => assert_ne!(after, before, "{case}"),
                Ending::Unknown => {}
                _ => assert_eq!(after, before, "{case}"),
            }
            before = after;
            if !struck {
                assert!(outcome == Ending::Approved && point > 1, "{case}");
                break;
            }
        }
    }
}

#[test]
fn the_card_leaves_at_each_exchange() {
    at_every_point(|scene, order, point| {
        scene.terminal.desk.card.exchanges_left = Some(point);
        (scene.visit(order).outcome, scene.terminal.desk.card.exchanges_left == Some(0))
    });
}

#[test]
fn the_memory_fails_from_each_write_on() {
    at_every_point(|scene, order, point| {
        scene.terminal.desk.saves_left = Some(point);
        let outcome = scene.visit(order).outcome;
        scene.terminal.lose_power();
        (outcome, scene.terminal.desk.saves_left == Some(0))
    });
}

/// Power goes after the terminal has acted on a command, and before its answer leaves.
struct Unplugged<'a>(&'a mut Terminal, Option<u32>);

impl CardLink for Unplugged<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let left = self.1.ok_or(LinkError::NoAnswer)?;
        let answer = self.0.transmit(command);
        self.1 = left.checked_sub(1);
        self.1.ok_or(LinkError::NoAnswer).and(answer)
    }
}

#[test]
fn the_power_goes_at_each_command() {
    at_every_point(|scene, (order, typed), point| {
        scene.terminal.will_type(typed);
        let mut link = Unplugged(&mut scene.terminal, Some(point));
        let result = (scene.centre.serve(order, &mut link).outcome, link.1.is_none());
        scene.terminal.lose_power();
        result
    });
}
