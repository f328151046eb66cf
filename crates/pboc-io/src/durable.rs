//! Files that one process at a time uses, and that change whole or not at all.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use pboc_core::{Explain, Lang, explained_error, say, text};
use zeroize::Zeroizing;

/// How often a waiting process tries the lock again.
const RETRY: Duration = Duration::from_millis(5);

/// A file, and what is wrong with it.
#[derive(Debug)]
pub struct FileError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug)]
pub(crate) enum Cause {
    Missing,
    Exists,
    InUse,
    TooLarge(usize),
    Reading(io::Error),
    Writing(io::Error),
    Database(rusqlite::Error),
    Content { en: String, zh: String },
}

impl Cause {
    pub(crate) fn content(explain: impl Fn(Lang) -> String) -> Self {
        Self::Content { en: explain(Lang::En), zh: explain(Lang::Zh) }
    }

    pub(crate) fn at(self, path: &Path) -> FileError {
        FileError { path: path.into(), cause: self }
    }

    fn opening(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::NotFound { Self::Missing } else { Self::Reading(error) }
    }
}

impl FileError {
    /// Whether the wrong file was named, as opposed to the storage failing or being busy.
    pub fn is_bad_input(&self) -> bool {
        match &self.cause {
            Cause::Reading(error) | Cause::Writing(error) => {
                matches!(
                    error.kind(),
                    io::ErrorKind::IsADirectory
                        | io::ErrorKind::NotADirectory
                        | io::ErrorKind::NotFound
                )
            }
            Cause::Database(error) => {
                use rusqlite::ErrorCode::{DatabaseCorrupt, NotADatabase};
                matches!(error.sqlite_error_code(), Some(DatabaseCorrupt | NotADatabase))
            }
            cause => !matches!(cause, Cause::InUse),
        }
    }
}

impl Explain for FileError {
    fn explain(&self, lang: Lang) -> String {
        let cause = match &self.cause {
            Cause::Missing => say!(lang, "no such file", "文件不存在"),
            Cause::Exists => say!(lang, "the file already exists", "文件已存在"),
            Cause::InUse => {
                say!(lang, "the file is in use by another program", "文件正被其他程序使用")
            }
            Cause::TooLarge(limit) => say!(
                lang,
                "the file is larger than the limit of {limit} bytes",
                "文件超过 {limit} 字节的上限"
            ),
            Cause::Reading(error) => say!(lang, "cannot read: {error}", "无法读取：{error}"),
            Cause::Writing(error) => say!(lang, "cannot write: {error}", "无法写入：{error}"),
            Cause::Database(error) => error.to_string(),
            Cause::Content { en, zh } => lang.pick(en, zh).clone(),
        };
        format!("{}: {cause}", self.path.display())
    }
}

explained_error!(FileError);

/// Reads a text file of at most `limit` bytes, in any encoding that people save it in.
pub fn read_text(path: &Path, limit: usize) -> Result<Zeroizing<String>, FileError> {
    Ok(Zeroizing::new(text::from_file(&read_file(path, limit)?)))
}

/// Reads a file of at most `limit` bytes.
pub fn read_file(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>, FileError> {
    let file = File::open(path).map_err(Cause::opening);
    file.and_then(|file| read_at_most(&file, limit)).map_err(|cause| cause.at(path))
}

fn read_at_most(file: &File, limit: usize) -> Result<Zeroizing<Vec<u8>>, Cause> {
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    if length > limit as u64 {
        return Err(Cause::TooLarge(limit));
    }
    let mut bytes = Zeroizing::new(Vec::with_capacity(length as usize + 1));
    file.take((limit as u64).saturating_add(1)).read_to_end(&mut bytes).map_err(Cause::Reading)?;
    if bytes.len() > limit { Err(Cause::TooLarge(limit)) } else { Ok(bytes) }
}

/// Makes a file that only its owner can read, complete from the moment that it has its name.
pub fn write_file(
    path: &Path,
    overwrite: bool,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut draft = tempfile::Builder::new().prefix(".pboc").tempfile_in(folder(path))?;
    fill(&mut draft)?;
    draft.as_file().sync_all()?;
    if overwrite { draft.persist(path) } else { draft.persist_noclobber(path) }?;
    sync_folder(path)
}

pub(crate) fn create(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    write_file(path, false, |file| file.write_all(bytes)).map_err(|error| {
        if error.kind() == io::ErrorKind::AlreadyExists {
            Cause::Exists
        } else {
            Cause::Writing(error)
        }
        .at(path)
    })
}

/// An open file under an exclusive lock, which ends with the process at the latest.
#[derive(Debug)]
pub(crate) struct Locked {
    /// As the user gave it.
    name: PathBuf,
    /// With links followed, so that replacing the file keeps them.
    target: PathBuf,
    file: File,
    /// Why it is open for reading only. A write would only say that its descriptor is bad.
    unwritable: Option<io::ErrorKind>,
}

impl Locked {
    pub(crate) fn open(path: &Path, patience: Duration) -> Result<Self, FileError> {
        let deadline = Instant::now() + patience;
        loop {
            match Self::try_open(path) {
                Err(Cause::InUse) if Instant::now() < deadline => std::thread::sleep(RETRY),
                result => return result.map_err(|cause| cause.at(path)),
            }
        }
    }

    fn try_open(path: &Path) -> Result<Self, Cause> {
        let target = fs::canonicalize(path).map_err(Cause::opening)?;
        if !target.is_file() {
            return Err(Cause::content(|lang| say!(lang, "not a regular file", "不是普通文件")));
        }
        // A file that cannot be written can still be read.
        let file = OpenOptions::new().read(true).write(true).open(&target);
        let unwritable = file.as_ref().err().map(io::Error::kind);
        let file = file.or_else(|_| File::open(&target)).map_err(Cause::opening)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Cause::InUse,
            TryLockError::Error(error) => Cause::Reading(error),
        })?;
        // The last holder may have replaced the file between our opening and our locking it.
        let handle =
            file.try_clone().and_then(same_file::Handle::from_file).map_err(Cause::Reading)?;
        let current = same_file::Handle::from_path(&target).map_err(Cause::opening)?;
        if handle == current {
            Ok(Self { name: path.into(), target, file, unwritable })
        } else {
            Err(Cause::InUse)
        }
    }

    pub(crate) fn error(&self, cause: Cause) -> FileError {
        cause.at(&self.name)
    }

    pub(crate) fn read(&mut self, limit: usize) -> Result<Zeroizing<Vec<u8>>, FileError> {
        self.file
            .rewind()
            .map_err(Cause::Reading)
            .and_then(|()| read_at_most(&self.file, limit))
            .map_err(|cause| self.error(cause))
    }

    /// Cuts the file to `length`, adds `bytes`, and waits for the disk.
    pub(crate) fn write_from(&mut self, length: u64, bytes: &[u8]) -> Result<(), FileError> {
        let mut write = || {
            if let Some(cause) = self.unwritable {
                return Err(cause.into());
            }
            if self.file.seek(io::SeekFrom::End(0))? != length {
                self.file.set_len(length)?;
                self.file.seek(io::SeekFrom::Start(length))?;
            }
            self.file.write_all(bytes)?;
            self.file.sync_data()
        };
        write().map_err(|error| self.error(Cause::Writing(error)))
    }

    /// Puts a complete new file in this one's place. It is locked before it has the name.
    pub(crate) fn replace(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        let mut draft_name = std::ffi::OsString::from(".");
        draft_name.extend([self.target.file_name().unwrap_or_default(), ".new".as_ref()]);
        let draft = self.target.with_file_name(draft_name);
        self.replace_through(&draft, bytes).map_err(|error| {
            let _ = fs::remove_file(&draft);
            self.error(Cause::Writing(error))
        })
    }

    fn replace_through(&mut self, draft: &Path, bytes: &[u8]) -> io::Result<()> {
        let permissions = self.file.metadata()?.permissions();
        if permissions.readonly() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        // A crash may have left one.
        let _ = fs::remove_file(draft);
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.read(true).write(true).create_new(true).open(draft)?;
        file.lock()?;
        file.write_all(bytes)?;
        file.set_permissions(permissions)?;
        file.sync_all()?;
        fs::rename(draft, &self.target)?;
        (self.file, self.unwritable) = (file, None);
        sync_folder(&self.target)
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A new name is durable only once its folder is. Windows has no such step.
fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder(path))?.sync_all() } else { Ok(()) }
}
