//! Shows a served reader's lights, buzzer and display on standard output.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use pboc_core::{Explain, Lang, text};
use pboc_reader::Panel;
use serde_json::{Value, json};

use crate::context::{lang, tr};
use crate::report::{Result, print_line};

/// How many lines wait for a slow audience before newer ones are dropped.
const BACKLOG: usize = 4096;
/// How long the last lines have to get out when the reader stops.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// Prints from a thread of its own, since a full or closed pipe must not stop the reader.
pub(super) struct Watcher {
    /// `None` ends the thread.
    lines: SyncSender<Option<String>>,
    ended: Receiver<()>,
    json: bool,
    shown: Option<Panel>,
}

impl Watcher {
    pub(super) fn start(json: bool) -> Self {
        let ((lines, queue), (end, ended)) = (mpsc::sync_channel(BACKLOG), mpsc::channel());
        std::thread::spawn(move || {
            let _ = queue.iter().map_while(|line| line).try_for_each(print_line);
            drop::<mpsc::Sender<()>>(end);
        });
        Self { lines, ended, json, shown: None }
    }

    /// Prints the panel if it has changed, or `anyway`.
    pub(super) fn panel(&mut self, panel: Panel, anyway: bool) {
        let before = self.shown.replace(panel);
        if before == Some(panel) && !anyway {
            return;
        }
        let beep = panel.beep.filter(|_| before.is_none_or(|it| it.soundings != panel.soundings));
        let lines = panel.screen.lines(lang());
        let json = json!({
            "state": panel.state.explain(Lang::En),
            "green": panel.green.explain(Lang::En),
            "red": panel.red.explain(Lang::En),
            "beep": beep.map(|beep| json!({ "times": beep.times, "millis": beep.millis })),
            "display": lines,
        });
        let (green, red) = (panel.green.explain(lang()), panel.red.explain(lang()));
        let mut text = format!("[{}] ", panel.state.explain(lang()));
        text += &tr!("green {green}, red {red}", "绿灯{green}，红灯{red}");
        text.extend(
            beep.map(|it| {
                tr!(", beep {} x {} ms", "，鸣 {} 次，每次 {} 毫秒", it.times, it.millis)
            }),
        );
        text.extend(lines.iter().filter(|line| !line.is_empty()).map(|line| format!(" | {line}")));
        self.print(json, &text);
    }

    pub(super) fn event(&self, event: &str) {
        self.print(json!({ "event": event }), event);
    }

    /// Answers an order. Scripts match the first word, so it is never translated.
    pub(super) fn reply(&self, result: Result<()>) {
        match result.map_err(|failure| failure.message) {
            Ok(()) => self.print(json!({ "ok": true }), "ok"),
            Err(why) => self.print(json!({ "ok": false, "error": why }), &format!("error: {why}")),
        }
    }

    fn print(&self, json: Value, text: &str) {
        let line = if self.json { json.to_string() } else { text::printable(text) };
        let _ = self.lines.try_send(Some(line));
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let _ = self.lines.try_send(None);
        let _ = self.ended.recv_timeout(LAST_WORDS);
    }
}
