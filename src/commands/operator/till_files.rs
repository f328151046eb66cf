//! `pboc clear` for a till with no network: `--send`, `--reply` and `--receive`.

use std::io::Read;
use std::path::Path;

use pboc_host::{Address, Answered, Direction};
use pboc_proto::TerminalId;
use pboc_proto::issuer::Message;
use pboc_terminal::Terminal;
use serde_json::json;

use super::output::save;
use crate::commands::bank::add_authorities;
use crate::context::{Context, tr};
use crate::issuer::{HostArgs, open_host};
use crate::report::{Failure, Report, Result, warn};
use crate::station::open_journal_for_sales;

/// About three million payments.
const LARGEST_FILE: usize = 1 << 30;
/// More than the first line of a till's file has.
const HEADING: u64 = 256;

/// Which way a till's file goes. `None` for any other file.
pub(super) fn direction_of(path: &Path) -> Option<Direction> {
    Direction::of(&start_of(path))
}

/// Empty if the file cannot be read, or is a pipe that could not be read a second time.
fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    if path.is_file() {
        let _ =
            std::fs::File::open(path).and_then(|file| file.take(HEADING).read_to_end(&mut start));
    }
    start
}

/// A new file stands for all that an earlier one between the same two had, and so replaces it.
fn save_over_earlier(path: &Path, text: &str, force: bool) -> Result<()> {
    let is_earlier = Address::of(&start_of(path)) == Address::of(text.as_bytes());
    save(path, force || is_earlier, |file| file.write_all(text.as_bytes()))
}

/// At the till. `again` adds what the issuer has acknowledged.
pub(super) fn send(
    context: &Context,
    host: &HostArgs,
    path: &Path,
    again: bool,
    force: bool,
) -> Result<Report> {
    let mut journal = open_journal_for_sales(context)?;
    let token = host.token(context)?;
    let parcel =
        Terminal::new(TerminalId::default(), &mut journal, &crate::clock::now).pack(again)?;
    save_over_earlier(path, &token.seal_parcel(&parcel)?, force)?;

    let unsent = || parcel.messages.iter().filter(|(label, _)| label.is_some());
    let is_payment = |message: &Message| matches!(message, Message::Record(_) | Message::Sale(_));
    let payments = unsent().filter(|(_, message)| is_payment(message)).count();
    let others = unsent().count() - payments;
    let again = again || journal.must_send_again();
    let path = path.display();
    let mut text = tr!(
        "Written to {path}: {payments} payments and {others} other results",
        "已写入 {path}：支付 {payments} 笔，其他结果 {others} 笔"
    );
    if again {
        text += &tr!(
            ", with all that was sent in the last 60 days",
            "，并附最近 60 天已上送的全部交易"
        );
    }
    Ok(Report::new(json!({ "payments": payments, "others": others, "again": again }), text))
}

/// At the issuer.
pub(super) fn answer(
    context: &Context,
    path: &Path,
    reply: Option<&Path>,
    force: bool,
) -> Result<Answered> {
    let file = pboc_io::read_file(path, LARGEST_FILE)?;
    let answered = open_host(context)?.answer_parcel(&file);
    let answered = answered.map_err(|error| Failure::from(error).at(path.display()))?;
    // The file may have given back a listing that a restore had lost.
    if let Err(failure) = super::hotlist::tell_own_terminal(context) {
        warn(failure.message);
    }
    match reply {
        Some(reply) => save_over_earlier(reply, &answered.reply, force).map_err(|failure| {
            failure.advise(tr!(
                "The till's file is cleared. Clear it again to get the reply: nothing is paid twice.",
                "终端的文件已清算。再次清算即可取得回执，不会重复入账。"
            ))
        })?,
        None => warn(tr!(
            "the till gets no hotlist and no acknowledgement without --reply FILE",
            "未加 --reply FILE，终端将收不到黑名单和确认"
        )),
    }
    if answered.must_send_again {
        warn(tr!(
            "the ledger has been restored since this till last heard: give it the reply, and clear its next file",
            "该终端上次联系之后账本已恢复：请把回执交给它，再清算它的下一个文件"
        ));
    }
    Ok(answered)
}

/// At the till again.
pub(super) fn receive(context: &Context, host: &HostArgs, path: &Path) -> Result<Report> {
    let mut journal = open_journal_for_sales(context)?;
    let reply = host.token(context)?.open_reply(&pboc_io::read_file(path, LARGEST_FILE)?);
    let reply = reply.map_err(|error| Failure::from(error).at(path.display()))?;
    let mut terminal = Terminal::new(TerminalId::default(), &mut journal, &crate::clock::now);
    let received = terminal.receive(&reply)?;
    if received.is_latest {
        add_authorities(&context.home, reply.authorities);
        crate::clock::follow(&context.home, &reply.time_zone);
    }

    let (acknowledged, listed) = (received.acknowledged, journal.hotlist_len());
    let unsent = journal.undelivered().count();
    let mut lines = vec![tr!(
        "{acknowledged} acknowledged, {unsent} still to send; cards on the hotlist: {listed}",
        "已确认 {acknowledged} 笔，待上送 {unsent} 笔；黑名单中有 {listed} 张卡"
    )];
    if !received.is_latest {
        lines.push(tr!(
            "This reply is older than what the till has heard since, and undid nothing",
            "该回执早于终端此后收到的消息，未撤销任何内容"
        ));
    }
    if journal.must_send_again() {
        lines.push(tr!(
            "The issuer's ledger has been restored: run `pboc clear --send` again, to give it what it has lost",
            "发卡方的账本已从备份恢复：请再次运行 `pboc clear --send`，补送其丢失的交易"
        ));
    }
    let json = json!({
        "acknowledged": acknowledged,
        "unsent": unsent,
        "hotlist": listed,
        "latest": received.is_latest,
        "must_send_again": journal.must_send_again(),
    });
    Ok(Report::new(json, lines.join("\n")))
}
