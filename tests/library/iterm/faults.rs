//! The card leaves, the memory fails or the power goes, at every point of a transaction,
//! with each habit of a terminal.

use pboc_core::{CardLink, LinkError};
use pboc_host::Ending;
use pboc_iterm::{Interface, Order, Suite};

use super::habits::each_habit_and_mixtures;
use super::{LOAD, PAY, Scene, Terminal};

/// One try with a fault at this point. It gives the outcome, and whether the fault struck.
type Attempt = fn(&mut Scene, (Order, &str), u32) -> (Ending, bool);

/// With our own terminal in SM2. Every habit shows in RSA-1024, which is also the quickest.
fn at_every_point(attempt: Attempt) {
    sweep(&mut Scene::new(Suite::Sm2), "no habit", attempt);
    let mut scene = Scene::new(Suite::Rsa1024);
    for habits in each_habit_and_mixtures() {
        scene.terminal.take_up(&habits);
        sweep(&mut scene, &format!("{habits:?}"), attempt);
    }
}

/// Runs `attempt` with 0, 1, 2 and on, until it reports that the fault came too late to strike.
fn sweep(scene: &mut Scene, habits: &str, attempt: Attempt) {
    let mut before = scene.settled(habits);
    for (order, interface) in
        [(LOAD, Interface::Contact), (PAY, Interface::Contact), (PAY, Interface::Contactless)]
    {
        scene.terminal.desk.interface = Some(interface);
        for point in 0.. {
            let (outcome, struck) = attempt(scene, order, point);
            let case = format!("{habits}: {order:?} {interface:?} at {point}: {outcome:?}");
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
        // A handshake moves no money, so it is not cut again for each habit.
        if command[0] != 0x7F && self.0.device.memory().has_outside_settings() {
            return answer;
        }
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
