//! One conversation in every style of log.

use pboc_core::{Hex, Lang, Random, SeededRandom, text};
use pboc_crypto::{Cipher, Key};
use pboc_inspect::{Decoder, Keyring, Log, LogError, decode_log};

use crate::{bytes, decode};

const CONVERSATION: [[&str; 2]; 4] = [
    ["00A4040009A00000000386980701", "6F138409A00000000386980701A5069F08010288009000"],
    ["805C000204", "000004E29000"],
    ["805001020B010000006400112233445510", "000004E200070000000100112233449000"],
    ["00B20BC400", "6A83"],
];

fn pairs(log: &Log) -> Vec<[&str; 2]> {
    log.exchanges.iter().map(|exchange| [&*exchange.command, &*exchange.response]).collect()
}

fn joined(hex: &str, prefix: &str, between: &str) -> String {
    Vec::from_iter(bytes(hex).iter().map(|byte| format!("{prefix}{byte:02x}"))).join(between)
}

fn wrapped(text: &str, width: usize) -> String {
    Vec::from_iter(text.as_bytes().chunks(width).map(|line| str::from_utf8(line).unwrap()))
        .join("\n")
}

fn dump(hex: &str) -> String {
    let line = |row: &[u8]| {
        let shown: String =
            row.iter().map(|&b| if b.is_ascii_graphic() { b as char } else { '.' }).collect();
        format!("{:48}{shown}", joined(&Hex(row).to_string(), "", " "))
    };
    Vec::from_iter(bytes(hex).chunks(16).map(line)).join("\n")
}

/// `{C}` and `{R}` are the command and the response, `{D}` and `{S}` its data and its status.
fn styled(style: &str, form: impl Fn(&str) -> String) -> String {
    let fill = |[command, response]: [&str; 2]| {
        let (data, status) = response.split_at(response.len() - 4);
        let parts = [("{C}", command), ("{R}", response), ("{D}", data), ("{S}", status)];
        parts.iter().fold(format!("{style}\n"), |text, (mark, hex)| text.replace(mark, &form(hex)))
    };
    CONVERSATION.map(fill).concat()
}

#[track_caller]
fn assert_reads(log: impl AsRef<[u8]>) {
    let (decoded, shown) = (decode(&log), String::from_utf8_lossy(log.as_ref()));
    assert_eq!(pairs(&decoded), CONVERSATION, "{shown}");
    assert_eq!(decoded.unread, [], "{shown}");
}

#[test]
fn labels_arrows_and_times_with_any_spacing() {
    let styles = [
        "{C}\n{R}",
        "=> {C}\n<= {R}",
        "<< {C}\n>> {R}",
        "--> {C}\n<-- {R}",
        "PCD->PICC: {C}\nPICC->PCD: {R}",
        "Rdr: 【{C}】\nTag: {D} [{S}]",
        "发送:{C}\n接收:{R}",
        "[2026-12-20 08:15:30.12] 终端→卡片 {C}\n[2026-12-20 08:15:30.48] 卡片→终端 {R}",
        "2026/12/20 08:15:30,120 DEBUG C-APDU: {C}\n2026/12/20 08:15:30,140 DEBUG R-APDU: {R}",
        "12-20 08:15:30.685  4712  4712 I Nfc: tx [{C}]\n12-20 08:15:30.705  4712  4712 I Nfc: rx [{R}] - sw -[{S}]",
        "08:15:30 Send(len=14): {C}\n08:15:31 Data: {D} SW: {S} (12 ms)",
        "{C}\n> {C}\n< {R} : Normal processing.",
        "A>> T=1 (4+0009) {C}\nA<< (0018+2) (20ms) {D} {S}",
        "\x1B[32m[>]\x1B[0m {C}\n\x1B[33m[<]\x1B[0m {R}",
        "{C} -> {R}",
        "命令 {C} 返回 {R}",
        "{C}   // a comment\n\n{R}",
    ];
    let forms: [fn(&str) -> String; 5] = [
        |hex| hex.into(),
        |hex| joined(hex, "", " "),
        |hex| joined(hex, "", ","),
        |hex| joined(hex, "0x", ", "),
        |hex| joined(hex, "", " ").chars().map(|c| if c == ' ' { '\u{3000}' } else { c }).collect(),
    ];
    for (style, form) in styles.iter().flat_map(|style| forms.map(|form| (style, form))) {
        assert_reads(styled(style, form));
    }
    assert_reads(styled("Send: {C}\nRecv: {R}", |hex| joined(hex, "", ":")));
    assert_reads(styled("Send:{C}\nRecv:{R}", |hex| joined(hex, "", "-")));
    assert_reads(styled("00000412 APDU: {C}\n00010214 SW: {R}", |hex| joined(hex, "", " ")));
    assert_reads(styled("gate 7, {C}, {R}", str::to_lowercase));
    assert_reads(styled("{\"command\": \"{C}\", \"response\": \"{R}\"}", str::to_owned));
}

#[test]
fn wrapped_lines_and_dumps() {
    for width in [24, 30, 48] {
        assert_reads(styled("> {C}\n< {R}", |hex| wrapped(&joined(hex, "", " "), width)));
        assert_reads(styled("{C}\n{R}", |hex| wrapped(hex, width)));
    }
    assert_reads(styled("> {C}\n< {R}", |hex| wrapped(hex, 25)));
    assert_reads(styled("Outgoing APDU (14 bytes):\n{C}\nIncoming APDU (2 bytes):\n{R}", dump));
}

#[test]
fn every_encoding_and_line_end() {
    let log = styled("发送:{C}\n接收:{R}", str::to_owned);
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(order));
    for log in [log.replace('\n', "\r\n"), log.replace('\n', "\r"), log.trim_end().into()] {
        let marked = format!("\u{FEFF}{log}");
        assert_reads(text::to_gbk(&log).unwrap());
        assert_reads(&marked);
        assert_reads(wide(&marked, u16::to_be_bytes));
        assert_reads(wide(&log, u16::to_le_bytes));
    }
}

#[test]
fn t0_bytes_become_apdus_and_get_response_brings_the_fields() {
    let log = decode(
        "<- 3B 02 14 50\n-> 80 50 01 02 0B\n<- 60\n<- 50\n-> 01 00 00 00 64 00 11 22 33 44 55\n<- 61 0F\n\
         -> 00 C0 00 00 0F\n<- C0 00 00 04 E2 00 07 00 00 00 01 00 11 22 33 44 90 00",
    );
    let expected = [
        ["", "3B021450"],
        ["805001020B0100000064001122334455", "610F"],
        ["00C000000F", CONVERSATION[2][1]],
    ];
    assert_eq!(pairs(&log), expected);
    assert_eq!(log.exchanges[2].field("balance").unwrap().value, "12.50");
}

#[test]
fn commands_alone_stay_commands_and_keep_their_secrets() {
    // The key and the last command end in what could be status words.
    let log = decode(
        "0084000004\n0084000004\n80D40100153EF0F0010066666666666666666666666666669000\n\
         00 20 00 00 03 98 76 54\n00 20 00 00 09 98 76 54\n\n805000020B000000000F11223344556610",
    );
    let names = Vec::from_iter(log.exchanges.iter().map(|exchange| &*exchange.name));
    assert_eq!(names[2..], ["WRITE KEY", "VERIFY", "VERIFY", "INITIALIZE FOR LOAD"]);
    assert_eq!(log.exchanges[2].field("key type").unwrap().value, "purchase");
    let all = format!("{log:?}");
    assert!(!all.contains("666666") && !all.contains("9876"), "{all}");
}

#[test]
fn each_line_that_gives_nothing_is_reported() {
    let long = "A".repeat(200_000);
    let log = decode(format!(
        "hello\n805C000204\n000004E29000\n# note\n\n805C0002040\nkey 11223344556677AB\n{long}\nend"
    ));
    assert_eq!(Vec::from_iter(log.unread.iter().map(|unread| unread.line)), [1, 6, 7, 8, 9]);
    assert_eq!(pairs(&log), [CONVERSATION[1]]);
    let newer = decode_log("# pboc trace 2\n", Decoder::new(Lang::En));
    assert!(matches!(newer, Err(LogError::NewerTrace)));
}

#[test]
fn a_file_of_secrets_is_refused_at_its_first_secret() {
    const KEY: &str = "00112233445566778899AABBCCDDEEFF";
    let read = |text: &str| decode_log(text, Decoder::new(Lang::En));
    for (text, first) in [
        (format!("[purse]\r\npurchase = \"{KEY}\" # ours"), 2),
        (format!("\u{FEFF}bank = {{ AC = '{}' }}", joined(KEY, "", " ")), 1),
        (format!("\n\necard.\"cancel\"=\"{}G\"", &KEY[1..]), 3),
        (format!("pboc_{KEY}{KEY}\n"), 1),
        (format!("PBOCCARD\0\u{1}{}", "\0a".repeat(500)), 1),
        (format!("PBOCITERM 1\n{KEY}"), 1),
        ("-----BEGIN EC PRIVATE KEY-----".into(), 1),
    ] {
        assert!(matches!(read(&text), Err(LogError::Secrets { line }) if line == first), "{text}");
    }
    assert!(read(&format!("tac = \"8AF270DC\"\napdu = \"{KEY}\"")).is_ok());
}

#[test]
fn any_bytes_give_output_that_is_safe_to_print() {
    let seeds = [
        styled("> {C}\n< {R}", str::to_owned),
        crate::messages::ALL.join("\n"),
        crate::diagnosis::LOAD.into(),
    ]
    .join("\n");
    let mut random = SeededRandom::new(8);
    for round in 0..1500 {
        let (mut log, mut noise) = (seeds.clone().into_bytes(), [0; 60]);
        random.fill(&mut noise);
        for change in noise.chunks(3) {
            let at = usize::from(u16::from_be_bytes([change[0], change[1]])) % log.len();
            log[at] = if round % 4 == 0 {
                change[2]
            } else {
                b"0123456789ABCDEF01B \n:"[usize::from(change[2]) % 22]
            };
        }
        let keys = Keyring::default().with_card_key(None, Key::double(Cipher::TripleDes, [7; 16]));
        let decoder = if round % 10 == 0 {
            Decoder::new(Lang::Zh).with_keys(keys)
        } else {
            Decoder::new(Lang::En)
        };
        for exchange in decode_log(log, decoder).unwrap().exchanges {
            assert!(exchange.to_string().chars().all(|c| c == '\n' || !c.is_control()));
        }
    }
    let label = decode("6F095007411B5B324A0A429000").exchanges[0].to_string();
    assert!(label.contains("A\u{FFFD}[2J\u{FFFD}B"), "{label}");
}
