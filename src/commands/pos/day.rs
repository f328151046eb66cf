//! The start of a terminal's day, and its end.

use super::line::{code_of, refusal};
use pboc_core::tlv;
use pboc_crypto::Key;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::download::{self, MORE, WHOLE};
use pboc_proto::bank::pos::{
    BatchItem, BatchTotals, Details, KeyScheme, Kind, Network, Number, Reconciliation, WorkingKeys,
    field,
};
use pboc_proto::bank::{Objects, tags};

use super::acquirer::Acquirer;
use super::memory::{Slip, Standing};
use super::requests::OPERATOR;
use crate::context::tr;
use crate::report::{Exit, Failure, Result, warn};

/// A terminal asks for the rest of a list by a count of two digits.
const LONGEST_LIST: usize = 99;

impl Acquirer {
    pub(super) fn sign_in(&mut self, scheme: KeyScheme, master: &Key) -> Result<()> {
        let mut request = self.numbered(scheme.network());
        request.set(field::PRIVATE, OPERATOR);
        let answer = self.ask(request)?;
        let keys = WorkingKeys::unwrap(answer.get(field::PAYLOAD).unwrap_or_default(), master);
        self.memory.set_keys(&keys.ok_or_else(|| {
            let why = tr!(
                "the host's working keys do not open under this master key",
                "用此主密钥无法解开主机下发的工作密钥"
            );
            Failure::new(Exit::Declined, why)
        })?);
        // Slips stay in the batch in which they were made.
        let batch = Details::of(&answer).batch();
        if self.memory.slips.is_empty() && batch != Number::default() {
            self.memory.batch = batch;
        }
        self.save()
    }

    fn numbered(&mut self, network: Network) -> Message {
        let trace = self.memory.take_trace();
        self.memory.management(network, Some(trace))
    }

    pub(super) fn download_keys(&mut self) -> Result<()> {
        let name = [tags::TERMINAL_AID, download::KEY_INDEX];
        let listed = self.fetch_list(Network::ListKeys)?;
        let mut authorities = Vec::new();
        for entry in listed {
            let fetched = self.fetch(Network::FetchKey, &entry.only(&name))?;
            match fetched.as_ref().and_then(download::key_in) {
                Some(authority) => authorities.push(authority),
                None => warn(tr!(
                    "a CA key was left out: it is not a whole RSA key with a right checksum",
                    "已跳过一个认证中心公钥：它不是完整且校验值正确的 RSA 公钥"
                )),
            }
        }
        self.memory.authorities = authorities;
        self.save()?;
        self.ask(self.memory.management(Network::KeysDone, None)).map(drop)
    }

    pub(super) fn download_applications(&mut self) -> Result<()> {
        let mut applications = Vec::new();
        for entry in self.fetch_list(Network::ListAids)? {
            applications.extend(self.fetch(Network::FetchAid, &entry)?);
        }
        self.memory.applications = applications;
        self.save()?;
        self.ask(self.memory.management(Network::AidsDone, None)).map(drop)
    }

    /// Each entry of a list begins with an AID or a RID.
    fn fetch_list(&self, network: Network) -> Result<Vec<Objects>> {
        let mut entries: Vec<Objects> = Vec::new();
        loop {
            let received = entries.len();
            let mut request = self.memory.management(network, None);
            request.set(field::PAYLOAD, format!("1{received:02}"));
            let answer = self.ask(request)?;
            let payload = answer.get(field::PAYLOAD).and_then(<[u8]>::split_first);
            let Some((&flag, listed)) = payload else { return Ok(entries) };
            for object in tlv::objects(listed).map_while(Result::ok) {
                if object.tag == tags::TERMINAL_AID {
                    entries.push(Objects::default());
                }
                if let Some(entry) = entries.last_mut() {
                    entry.set(object.tag, object.value);
                }
            }
            if flag != MORE || entries.len() == received || entries.len() > LONGEST_LIST {
                entries.truncate(LONGEST_LIST);
                return Ok(entries);
            }
        }
    }

    fn fetch(&self, network: Network, name: &Objects) -> Result<Option<Objects>> {
        let mut request = self.memory.management(network, None);
        request.set(field::PAYLOAD, name.encode());
        Ok(match self.ask(request)?.get(field::PAYLOAD) {
            Some([WHOLE, objects @ ..]) => Objects::parse(objects).ok(),
            _ => None,
        })
    }

    /// Settles and uploads the batch, starts the next, and gives the host's totals. A settlement
    /// that was cut short goes on after its last stored step. `by_force` goes on after a refusal.
    pub(super) fn settle(&mut self, by_force: bool) -> Result<BatchTotals> {
        let hosts = match self.memory.host_totals.as_deref().and_then(BatchTotals::parse) {
            Some(known) => known,
            None => self.compare_totals(by_force)?,
        };
        self.memory.host_totals = Some(hosts.encode());
        self.save()?;

        let agreed = hosts.domestic.1 == Reconciliation::Agreed;
        let count = self.upload(agreed)?;
        let end = if agreed { Network::EndAfterAgreeing } else { Network::EndAfterDiffering };
        let mut request = self.numbered(end);
        request.set(field::BATCH_DATA, format!("{count:04}"));
        // A host that has closed the batch already may refuse this.
        let code = code_of(&self.line.exchange(&self.memory.setup.host, request, None)?);
        if !code.approves() {
            warn(refusal(code).at(tr!("the end of the upload", "批上送结束")).message);
        }

        self.memory.slips.clear();
        self.memory.batch = self.memory.batch.next();
        self.memory.host_totals = None;
        self.save()?;
        Ok(hosts)
    }

    fn compare_totals(&mut self, by_force: bool) -> Result<BatchTotals> {
        let domestic = (self.memory.totals(), Reconciliation::Asked);
        let mut request = self.numbered(Network::Settlement);
        request.set(field::BATCH_DATA, BatchTotals { domestic, ..Default::default() }.encode());
        request.set(field::CURRENCY, "156");
        request.set(field::PRIVATE, OPERATOR);
        let answer = self.line.exchange(&self.memory.setup.host, request, None)?;

        let code = code_of(&answer);
        // Some hosts answer 95 when the totals differ.
        let is_answered = code.approves() || &code.0 == b"95";
        let failure = match answer.text(field::BATCH_DATA).and_then(BatchTotals::parse) {
            Some(hosts) if is_answered => return Ok(hosts),
            _ if by_force => return Ok(BatchTotals::default()),
            _ if !code.approves() => refusal(code),
            _ => Failure::new(
                Exit::Fault,
                tr!("the host's answer has no totals", "主机应答中没有结算总计"),
            ),
        };
        Err(failure.advise(tr!(
            "`pboc pos settle --force` uploads and closes the batch all the same.",
            "`pboc pos settle --force` 可照常批上送并结束本批次。"
        )))
    }

    /// Chip transactions always go up, and the others if the totals differ. Gives their number.
    fn upload(&mut self, agreed: bool) -> Result<usize> {
        let (chip, failed) = if agreed {
            (Network::ChipAfterAgreeing, Network::FailedAfterAgreeing)
        } else {
            (Network::ChipAfterDiffering, Network::FailedAfterDiffering)
        };
        let (mut requests, mut voids) = (Vec::new(), Vec::new());
        for slip in &self.memory.slips {
            if slip.standing == Standing::InDoubt {
                requests.push(self.memory.upload_chip(slip, failed));
            }
            match slip.kind {
                _ if !slip.took_place() => {}
                Kind::Purchase => requests.push(self.memory.upload_chip(slip, chip)),
                _ if agreed => {}
                Kind::Void => voids.push(item_of(slip)),
                _ => requests.push(self.memory.upload_again(slip)),
            }
        }
        let count = requests.len() + voids.len();
        for items in voids.chunks(BatchItem::PER_MESSAGE) {
            let mut request = self.numbered(Network::Settlement);
            request.kind = 0x0320;
            request.set(field::BATCH_DATA, BatchItem::encode_list(items));
            requests.push(request);
        }
        // An item is for the host's records, so its verdict on one changes nothing.
        for request in requests {
            self.line.exchange(&self.memory.setup.host, request, None)?;
        }
        Ok(count)
    }
}

fn item_of(slip: &Slip) -> BatchItem {
    BatchItem { is_foreign: false, trace: slip.trace, pan: slip.pan, amount: slip.amount }
}
