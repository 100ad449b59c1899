//! Reads the version of a file that was listed, or fails.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use object_store::local::LocalFileSystem;
use object_store::{GetOptions, GetResult, ObjectMeta};

use super::Location;
use crate::sources::lake::file::is_logged;

const CHANGED: &str = "it changed while it was being read; ask again";

impl Location {
    /// Starts to download the file, or a range of it.
    pub async fn download(
        &self,
        file: &ObjectMeta,
        range: Option<Range<u64>>,
    ) -> object_store::Result<GetResult> {
        fn tag(file: &ObjectMeta) -> Option<&str> {
            Some(file.e_tag.as_ref()?.trim_start_matches("W/").trim_matches('"'))
        }
        let options = GetOptions { range: range.map(Into::into), ..GetOptions::default() };
        let got = self.store.get_opts(&file.location, options).await?;
        match tag(file).zip(tag(&got.meta)) {
            Some((listed, now)) if listed != now => {
                Err(object_store::Error::Generic { store: "", source: CHANGED.into() })
            }
            _ => Ok(got),
        }
    }
}

/// A file on disk, whose reads block.
pub(in crate::sources::lake) struct LocalFile {
    file: File,
    listed: ObjectMeta,
}

impl LocalFile {
    pub fn open(listed: &ObjectMeta) -> io::Result<LocalFile> {
        let path = LocalFileSystem::new().path_to_filesystem(&listed.location);
        Ok(LocalFile { file: File::open(path.map_err(io::Error::other)?)?, listed: listed.clone() })
    }

    pub fn ranges(&mut self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let read = |range: &Range<u64>| {
            let length = range.end - range.start;
            let mut bytes = Vec::with_capacity(length as usize);
            self.file.seek(SeekFrom::Start(range.start))?;
            match (&self.file).take(length).read_to_end(&mut bytes)? as u64 == length {
                true => Ok(Bytes::from(bytes)),
                false => Err(io::Error::other("it is damaged or cut short")),
            }
        };
        let read = ranges.iter().map(read).collect();
        self.check().and(read)
    }

    /// Fails if the file has changed. A write sets the time first, so call this after each read.
    fn check(&self) -> io::Result<()> {
        if is_logged(&self.listed) {
            return Ok(());
        }
        let now = self.file.metadata()?;
        let is_same = now.len() == self.listed.size
            && DateTime::<Utc>::from(now.modified()?) == self.listed.last_modified;
        // The tag of a file on disk starts with its inode.
        #[cfg(unix)]
        let is_same = is_same
            && self.listed.e_tag.as_ref().is_none_or(|tag| {
                let inode = std::os::unix::fs::MetadataExt::ino(&now);
                tag.trim_start_matches('"').starts_with(&format!("{inode:x}-"))
            });
        if is_same { Ok(()) } else { Err(io::Error::other(CHANGED)) }
    }
}

impl Read for LocalFile {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(out)?;
        self.check().map(|()| read)
    }
}
