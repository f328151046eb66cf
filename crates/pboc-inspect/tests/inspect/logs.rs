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

/// Lines that hold no message may be reported.
#[track_caller]
fn assert_finds(log: String) {
    assert_eq!(pairs(&decode(&log)), CONVERSATION, "{log}");
}

const FORMS: [fn(&str) -> String; 2] = [|hex| hex.into(), |hex| joined(hex, "", " ")];

#[test]
fn numbers_beside_the_bytes_stay_out_of_them() {
    // The command's number, and the answer's.
    let numbers = [
        ["20261220100000", "20261220100001"],
        ["20261220100000123", "20261220100001456"],
        ["20261220 100000", "20261220 100001"],
        ["1766200000", "1766206512"],
        ["1766200000123", "1766200000456"],
        ["1766200000123456", "1766200000456789"],
        ["[1766200000]", "[1766200000]"],
        ["00000023 [140234]", "00012345 [140234]"],
        ["1766200000 4712 4713", "1766200001 4712 16512"],
        ["[7f3a2c00]", "[7f3a2c00]"],
        ["[exec-12]", "[exec-13]"],
        ["[exec-9]", "[exec-10]"],
        ["(998)", "(1004)"],
        ["998", "1004"],
        ["4712", "6512"],
        ["10:00:00:12", "10:00:00:48"],
        ["ts=1766200000", "ts=1766206512"],
        ["tid 140234", "tid 140234"],
    ];
    let styles = [
        "{0} {C}\n{1} {R}",
        "{0} INFO {C}\n{1} INFO {R}",
        "{0} > {C}\n{1} < {R}",
        "send {0} {C}\nrecv {1} {R}",
        "{0} APDU: {C}\n{1} SW: {R}",
        "{0} Send: {C}\n{1} Data: {D}\n{1} SW: {S}",
        "{0} Send: {C}\n{1} Data: {D} SW: {S}",
        "{0} {C} -> {R}",
        "> {C} {0}\n< {R} {1}",
    ];
    for ([first, second], style) in
        numbers.iter().flat_map(|pair| styles.map(|style| (pair, style)))
    {
        let style = style.replace("{0}", first).replace("{1}", second);
        // Hex after a command is more of the command, and so are digits that begin with zeros
        // or that have the length which P3 gives.
        if !["{C} [7f", "{C} 00", "{C} 10:"].iter().any(|more| style.contains(more)) {
            FORMS.into_iter().for_each(|form| assert_reads(styled(&style, form)));
        }
    }
    assert_reads(styled("1766200000,{C},{D},{S},12", str::to_owned));
    assert_reads(styled(
        "{\"cmd\": \"{C}\", \"port\": 1234}\n{\"sw\": \"{S}\", \"data\": \"{D}\", \"port\": 1234}",
        str::to_owned,
    ));
    for form in FORMS {
        let numbered = styled("{C}\n{R}", form);
        for first in [1, 7, 96] {
            let lines = (first..).zip(numbered.lines()).map(|(n, line)| format!("{n:6}\t{line}\n"));
            assert_reads(lines.collect::<String>());
        }
        let folded = styled("{C}\n{R}", |hex| wrapped(&form(hex), 24));
        assert_reads(folded.lines().map(|line| format!("1766200000 {line}\n")).collect::<String>());
    }
}

#[test]
fn timings_that_only_answers_have() {
    let answers = [
        "20261220100001 {R}",
        "< [1766200000] {R}",
        "< {R} (12)",
        "< [{R}] (12)",
        "< {R} 1234",
        "< {R} 1766206512",
        "< {R} 1766200000123",
        "< {R} 123456 us",
        "< (1234 usec) {R}",
        "< {R} took 6512",
        "< {R} 耗时 12 毫秒",
        "< {R} ts=1766200000",
    ];
    let remarks = [
        " (1234 usec)",
        "(6512 µs)",
        "1766206512",
        "[1234]",
        "1234",
        "elapsed: 6120",
        "4712 4712 I Nfc: waiting for the response",
        "20261220100001 card present",
        "MAC1: AABBCCDD",
        "key 11223344556677AB",
    ];
    for form in FORMS {
        answers.iter().for_each(|answer| assert_reads(styled(&format!("> {{C}}\n{answer}"), form)));
        for remark in remarks {
            let log = styled(&format!("=> {{C}}\n{remark}\n<= {{R}}"), form);
            let unread = Vec::from_iter(decode(&log).unread.iter().map(|unread| unread.line));
            assert_eq!(unread, [2, 5, 8, 11], "{log}");
            assert_finds(log);
        }
    }
}

#[test]
fn a_number_that_may_be_data_is_reported_and_data_in_digits_is_kept() {
    for answer in ["1234 000004E29000", "1234 00 00 04 E2 90 00", "[12] 9000"] {
        let log = decode(format!("00B0950000\n{answer}"));
        assert_eq!(pairs(&log), [["00B0950000", ""]]);
        assert!(log.unread[0].line == 2 && log.unread[0].reason.contains("may be a time"));
    }
    let kept = [
        "805C000204\n12345678 9000",
        "805C000204\n12345678\n9000",
        "805C000204\n12345678 SW: 90 00",
        "1766200000 805C000204\n12345678 9000",
        "1766200000 805C000204\n1766200001 12345678 9000",
        "7 80 5C 00 02 04\n12 34 56 78 90 00 OK",
        "> [805C000204]\n< [12345678] 9000",
        "805C000204,12345678,9000",
        "00000023 805C000204\n12345678 9000",
        "D/NfcThread: 805C0002 04\nD/NfcThread: 1234 5678 9000",
        "CLA: 80, INS: 5C, P1: 00, P2: 02, Le: 04\nSW1: 90, SW2: 00, Data: 12345678",
    ];
    for text in kept {
        assert_eq!(pairs(&decode(text)), [["805C000204", "123456789000"]], "{text}");
    }
    // Le settles it, but not against a card that gives more than was asked for.
    assert_eq!(pairs(&decode("805C000204\n1234 000004E29000")), [CONVERSATION[1]]);
    assert_eq!(pairs(&decode("805C000204\n12 00 00 04 E2 90 00"))[0][1], "12000004E29000");
    assert_eq!(pairs(&decode("00B0950000\nSW1: 6A, SW2: 82, Data:")), [["00B0950000", "6A82"]]);
    let short = decode("10 80 5C 00 02 05\n11 00 00 04 E2 90 00");
    assert_eq!(pairs(&short), [["805C000205", "000004E29000"]]);
    assert_eq!(pairs(&decode("805C000205\n[12] 000004E29000")), pairs(&short));
    let record = "002A 000000 000000FA 06 001122334455 20261220081530 9000";
    assert_eq!(pairs(&decode(format!("00B201C417\n{record}")))[0][1], record.replace(' ', ""));
}

#[test]
fn data_and_status_on_lines_of_their_own() {
    let styles = [
        "Send: {C}\nData: {D}\nSW: {S}",
        "命令：{C}\n数据：{D}\n状态：{S}",
        "命令：{C}\n返回数据：{D}\n状态：{S}",
        "Send: {C}\nSW: {S}\nData: {D}",
        "Send: {C}\nData:\n{D}\nSW: {S}",
        "> {C}\nData: {D}\n< {S}",
    ];
    for (style, form) in styles.iter().flat_map(|style| FORMS.map(|form| (style, form))) {
        assert_reads(styled(style, form));
    }
    assert_reads(styled("Send: {C}\nData: {D}\nSW: {S}", |hex| wrapped(hex, 16)));
    // A balance may end in a status word, or look like a command.
    for data in ["000004E2", "00009000", "00006512", "00840000"] {
        for style in [
            "Data: {D}\nSW: 9000",
            "SW: 9000\nData: {D}",
            "Data: {D} SW: 9000",
            "Data: {D}\nSW1: 90\nSW2: 00",
        ] {
            let log = format!("Send: 805C000204\n{}", style.replace("{D}", data));
            assert_eq!(pairs(&decode(&log)), [["805C000204", &format!("{data}9000")]], "{log}");
        }
    }
    // Under any label, the length that was asked for shows what the bytes are.
    assert_eq!(pairs(&decode("Send: 805C000204\n余额: 000004E2\nSW: 9000")), [CONVERSATION[1]]);
    let split = decode("Send: 805001020B\nData: 010000006400112233445510\nSW: 9401");
    assert_eq!(pairs(&split), [[CONVERSATION[2][0], "9401"]]);
}

#[test]
fn an_echo_counts_once_and_a_repeat_twice() {
    for style in [
        "Command --> {C}\nWrapped command --> {C}\nResponse <-- {R}",
        "send_apdu -APDU {C}\nCommand --> {C}\nWrapped command --> {C}\nResponse <-- {R}\nUnwrapped response <-- {R}",
        "cm> /send {C}\n => {C}\n <= {R}",
    ] {
        assert_reads(styled(style, str::to_owned));
    }
    let secured =
        decode("Command --> 801E0000\nWrapped command --> 841E00000411223344\nResponse <-- 9000");
    assert_eq!(pairs(&secured), [["841E00000411223344", "9000"]]);
    for [first, second] in
        [["10:00:01 send", "10:00:02 send"], ["send", "send again"], ["send", "psam send"]]
    {
        let log = decode(format!("{first} 0084000004\n{second} 0084000004\nrecv 11AA33449000"));
        assert_eq!(pairs(&log), [["0084000004", ""], ["0084000004", "11AA33449000"]]);
    }
}

#[test]
fn bytes_as_java_and_python_print_them() {
    fn listed(hex: &str, between: &str, number: fn(u8) -> i16) -> String {
        Vec::from_iter(bytes(hex).into_iter().map(|byte| number(byte).to_string())).join(between)
    }
    let forms: [fn(&str) -> String; 3] = [
        |hex| listed(hex, ", ", |byte| (byte as i8).into()),
        |hex| listed(hex, ", ", i16::from),
        |hex| listed(hex, " ", i16::from),
    ];
    for form in forms {
        for style in ["send [{C}]\nrecv [{R}] (12 ms)", "[{C}]\n([{D}], {S})", "> {C}\n< {R}"] {
            assert_reads(styled(style, form));
        }
    }
    assert_reads(styled("send b'{C}'\nrecv bytearray(b'{R}')", |hex| joined(hex, "\\x", "")));
    assert_reads(styled("> b'{C}'\n< b'{R}'", |hex| bytes(hex).escape_ascii().to_string()));
    assert_reads(styled("> b'{C}'\n< b'{R}'", str::to_owned));
    for (answer, expected) in [
        ("[0, 0, 4, 226] 90 0", "000004E29000"),
        ("[0, 0, 4, 226] sw1=144 sw2=0", "000004E29000"),
        ("([5], 144, 0)", "059000"),
        ("[97, 16]", "6110"),
        (r"b' #//\'\n\x90\x00'", "20232F2F270A9000"),
    ] {
        let log = decode(format!("> [128, 92, 0, 2, 4]\n< {answer}"));
        assert_eq!(pairs(&log), [["805C000204", expected]]);
    }
    assert_eq!(pairs(&decode("> [80, 5C, 00, 02, 04]\n< [61, 10]"))[0][1], "6110");
    assert_eq!(pairs(&decode("> [0, 32, 0, 0, 2, 18, 52]"))[0][0], "0020000002****");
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
        styled("1766200000 [12] > {C} (7)\n数据: {D}\n12 SW: {S} 12 µs", str::to_owned),
        "> [-128, 92, 0, 2, 4]\n< ([5], 144, 0)\n> b'\\x80\\\\\\x00'\n7E25000000\n61FF".into(),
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
                b"0123456789ABCDEF01B \n:[],'\\-"[usize::from(change[2]) % 28]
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
