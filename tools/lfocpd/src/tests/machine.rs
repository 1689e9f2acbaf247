// SPDX-License-Identifier: GPL-2.0

//! What the driver is given in place of Linux.

use super::kernel::Kernel;
use crate::{
    machine::Machine,
    meter::{Counting, Meter, News, Task},
};
use anyhow::Result;
use lfocp_core::{control::Nanos, cpu::MissEvent};
use std::{
    cell::{Cell, RefCell},
    io,
    os::fd::BorrowedFd,
    path::Path,
    rc::Rc,
};

#[derive(Default)]
pub struct Cpu {
    pub ring: Vec<News>,
    pub current: Option<Task>,
    pub loses_records: bool,
}

pub struct Server {
    pub directory: tempfile::TempDir,
    pub now: Cell<Nanos>,
    pub kernel: RefCell<Kernel>,
    pub cpus: Vec<Rc<RefCell<Cpu>>>,
    pub counting: Cell<Option<Counting>>,
}

impl Server {
    fn group(&self, path: &Path) -> String {
        let top = self.kernel.borrow().path("");
        path.strip_prefix(top).unwrap().to_str().unwrap().to_owned()
    }
}

impl Machine for Server {
    fn root(&self) -> &Path {
        self.directory.path()
    }

    fn now(&self) -> Nanos {
        self.now.get()
    }

    fn miss_event(&self) -> Option<MissEvent> {
        Some(MissEvent::Generic)
    }

    fn open_meter(&self, cpu: usize, counting: Counting) -> Result<Box<dyn Meter>> {
        self.counting.set(Some(counting));
        self.cpus[cpu].borrow_mut().ring.clear();
        Ok(Box::new(self.cpus[cpu].clone()))
    }

    fn is_realtime(&self, _: u32) -> bool {
        false
    }

    fn has_portable_ids(&self) -> bool {
        self.kernel.borrow().features.ids_per_control.is_none()
    }

    fn make_group(&self, directory: &Path) -> io::Result<()> {
        let group = self.group(directory);
        self.kernel.borrow_mut().mkdir(&group)
    }

    fn remove_group(&self, directory: &Path) -> io::Result<()> {
        let group = self.group(directory);
        self.kernel.borrow_mut().rmdir(&group)
    }

    fn move_group(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (from, to) = (self.group(from), self.group(to));
        self.kernel.borrow_mut().rename(&from, &to)
    }

    fn write(&self, file: &Path, text: &str) -> io::Result<()> {
        let file = self.group(file);
        self.kernel.borrow_mut().write(&file, text)
    }
}

impl Meter for Rc<RefCell<Cpu>> {
    fn drain(&mut self, tell: &mut dyn FnMut(News)) {
        self.borrow_mut().ring.drain(..).for_each(tell);
    }

    fn poll(&mut self, tell: &mut dyn FnMut(News)) -> Result<()> {
        self.drain(tell);
        Ok(())
    }

    fn allow(&mut self, _: u64) -> Result<()> {
        Ok(())
    }

    fn current(&self) -> Option<u32> {
        self.borrow().current.map(|task| task.tid)
    }

    fn may_be_running(&self, is_meant: &dyn Fn(u32) -> bool) -> bool {
        self.current().is_some_and(is_meant)
    }

    fn ring(&self) -> Option<BorrowedFd<'_>> {
        None
    }
}
