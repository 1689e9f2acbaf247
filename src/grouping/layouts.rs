// SPDX-License-Identifier: GPL-2.0

//! How each runtime names the cgroups of its pods, containers, machines and jobs.

/// What a unit is. That tells what its id means, and where its name can be found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Its id is its UID, in which `_` may stand for `-`.
    Pod,
    /// One of Docker, Podman, CRI-O or containerd, with their id.
    Container,
    /// A container of LXC or Incus. Its id is its name.
    Lxc,
    /// Its id is its VMID.
    ProxmoxContainer,
    /// Its id is its VMID.
    ProxmoxMachine,
    /// One of libvirt or systemd-nspawn. Its id is its name there, as systemd escapes that.
    Machine,
    /// A job of Slurm, with its id.
    Job,
    /// An allocation of Nomad, with its id.
    Allocation,
    /// A service of systemd.
    Service,
    /// The service of a container runtime, which may have pods in it.
    Runtime,
    /// One that the parameter `units` describes.
    Described,
}

/// What the `*` in a layout's last name may stand for.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Any,
    /// Anything but this.
    Not(&'static str),
    Number,
    /// 64 hexadecimal digits.
    ContainerId,
    /// `[ROOT-]kubepods-[QOS-]podUID`. A slice's name is its whole path, with dashes for slashes.
    PodSlice,
    /// That, and then `.slice:RUNTIME:ID`.
    PodSliceAndContainer,
    /// `UUID.TASK.scope`.
    AllocationAndTask,
    /// Slurm's unique id, without its `s`.
    Sluid,
}

/// The last three names of a path. Those above its top are empty.
pub(super) type Tail<'a> = [&'a [u8]; 3];

/// Up to three last names in the path of a unit's cgroup. A `*` stands for any text.
pub(super) struct Layout(&'static [&'static str], Form, pub(super) Kind);

/// Of several that match, the first counts. Each comment has the source.
#[rustfmt::skip] // It is a table.
const LAYOUTS: &[Layout] = {
    use {Form::*, Kind::*};
    &[
        // kubelet, cm/cgroup_manager_linux.go.
        Layout(&["kubepods", "pod*"],                      Any,                  Pod),
        Layout(&["kubepods", "burstable", "pod*"],         Any,                  Pod),
        Layout(&["kubepods", "besteffort", "pod*"],        Any,                  Pod),
        Layout(&["*.slice"],                               PodSlice,             Pod),
        // containerd, getCgroupsPath, if the kubelet has systemd's driver and runc does not.
        Layout(&["*"],                                     PodSliceAndContainer, Pod),
        // moby, libpod, CRI-O and containerd.
        Layout(&["docker-*.scope"],                        Any,                  Container),
        Layout(&["libpod-*.scope"],                        Any,                  Container),
        Layout(&["crio-*.scope"],                          Any,                  Container),
        Layout(&["cri-containerd-*.scope"],                Any,                  Container),
        Layout(&["nerdctl-*.scope"],                       Any,                  Container),
        Layout(&["libpod-*"],                              Any,                  Container),
        Layout(&["docker", "*"],                           Not("buildkit"),      Container),
        Layout(&["*"],                                     ContainerId,          Container),
        // pve-container, LXC.pm; qemu-server, QemuServer/CGroup.pm.
        Layout(&["lxc", "*"],                              Number,               ProxmoxContainer),
        Layout(&["qemu.slice", "*.scope"],                 Number,               ProxmoxMachine),
        // LXC, cgroups/cgroup.h, which Incus uses too. The last two are from before LXC 4.
        Layout(&["lxc.payload.*"],                         Any,                  Lxc),
        Layout(&["lxc.payload", "*"],                      Any,                  Lxc),
        Layout(&["lxc", "*"],                              Any,                  Lxc),
        // systemd, machine.c and nspawn-register.c; libvirt, virsystemd.c and vircgroup.c.
        Layout(&["machine-*.scope"],                       Any,                  Machine),
        Layout(&["machine.slice", "*.scope"],              Any,                  Machine),
        Layout(&["systemd-nspawn@*.service"],              Any,                  Machine),
        Layout(&["systemd-vmspawn@*.service"],             Any,                  Machine),
        Layout(&["*.libvirt-qemu"],                        Any,                  Machine),
        Layout(&["*.libvirt-lxc"],                         Any,                  Machine),
        // Slurm, cgroup_v2.c and sluid.c. The scope's name may begin with the node's.
        Layout(&["*slurmstepd.scope", "job_*"],            Number,               Job),
        Layout(&["*slurmstepd.scope", "*"],                Sluid,                Job),
        // Nomad, cgroupslib/editor.go.
        Layout(&["nomad.slice", "*.slice", "*"],           AllocationAndTask,    Allocation),
        Layout(&["nomad.slice", "*"],                      AllocationAndTask,    Allocation),
        // The services that containerd runs in.
        Layout(&["containerd.service"],                    Any,                  Runtime),
        Layout(&["k3s*.service"],                          Any,                  Runtime),
        Layout(&["rke2-*.service"],                        Any,                  Runtime),
        Layout(&["k0s*.service"],                          Any,                  Runtime),
        Layout(&["snap.microk8s.daemon-*.service"],        Any,                  Runtime),
        Layout(&["*.service"],                             Any,                  Service),
    ]
};

const CONTAINER_ID_DIGITS: usize = 64;
const UUID_BYTES: usize = 36;
const SLUID_DIGITS: usize = 13;

/// Finds the layout of the cgroup whose path ends in `tail`, and that unit's id.
pub(super) fn find(tail: Tail<'_>) -> Option<(&'static Layout, &[u8])> {
    // Interrupts may be off, and trying them all at every level would take too long.
    let [_, parent, name] = tail;
    let with =
        |index: &Index, byte: Option<&u8>| index.get(usize::from(*byte.unwrap_or(&0))).copied();
    let mut candidates = with(&BY_FIRST_BYTE, name.first())?
        & with(&BY_LAST_BYTE, name.last())?
        & with(&BY_PARENTS_LAST_BYTE, parent.last())?;
    while let Some(layout) = LAYOUTS.get(candidates.trailing_zeros() as usize) {
        if let Some(id) = layout.id_in(tail) {
            return Some((layout, id));
        }
        candidates &= candidates.wrapping_sub(1);
    }
    None
}

/// For each byte, a bit for each layout that may have it in one place.
type Index = [u64; 256];
static BY_FIRST_BYTE: Index = index(0, true);
static BY_LAST_BYTE: Index = index(0, false);
static BY_PARENTS_LAST_BYTE: Index = index(1, false);

/// Of the first or the last byte of the name that is so many levels `up`.
#[expect(
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    reason = "only the compiler runs it"
)]
const fn index(up: usize, is_first: bool) -> Index {
    let (mut index, mut number) = ([0; 256], 0);
    while number < LAYOUTS.len() {
        let names = LAYOUTS[number].0;
        let name = if up < names.len() {
            names[names.len() - 1 - up]
        } else {
            "*"
        };
        let wanted = name.as_bytes()[if is_first { 0 } else { name.len() - 1 }];
        let mut byte = 0;
        while byte < index.len() {
            if wanted == b'*' || wanted as usize == byte {
                index[byte] |= 1 << number;
            }
            byte += 1;
        }
        number += 1;
    }
    index
}

impl Layout {
    fn id_in<'a>(&self, tail: Tail<'a>) -> Option<&'a [u8]> {
        let mut upwards = self.0.iter().rev().zip(tail.iter().rev());
        let (pattern, name) = upwards.next()?;
        if !upwards.all(|(pattern, name)| starred(pattern.as_bytes(), name).is_some()) {
            return None;
        }
        self.1.id_in(starred(pattern.as_bytes(), name)?)
    }

    /// Whether such a unit has no cgroup of its own, but one for each of its parts.
    pub(super) fn is_of_siblings(&self) -> bool {
        matches!(self.1, Form::PodSliceAndContainer | Form::AllocationAndTask)
    }
}

impl Form {
    fn id_in(self, text: &[u8]) -> Option<&[u8]> {
        let fits = match self {
            Self::Any => true,
            Self::Not(other) => text != other.as_bytes(),
            Self::Number => !text.is_empty() && text.iter().all(u8::is_ascii_digit),
            Self::ContainerId => {
                text.len() == CONTAINER_ID_DIGITS && text.iter().all(u8::is_ascii_hexdigit)
            }
            Self::Sluid => text.strip_prefix(b"s").is_some_and(|digits| {
                let is_digit = |byte: &u8| byte.is_ascii_digit() || byte.is_ascii_uppercase();
                digits.len() == SLUID_DIGITS && digits.iter().all(is_digit)
            }),
            Self::PodSlice => return uid_in_slice(text),
            Self::PodSliceAndContainer => {
                let (slice, rest) = super::siblings::split(text)?;
                let has_container = rest.starts_with(b"slice:") || rest == b"*";
                return has_container.then(|| uid_in_slice(slice)).flatten();
            }
            Self::AllocationAndTask => {
                let (id, _task) = super::siblings::split(text)?;
                let is_digit = |byte: &u8| byte.is_ascii_hexdigit() || *byte == b'-';
                return (id.len() == UUID_BYTES && id.iter().all(is_digit)).then_some(id);
            }
        };
        fits.then_some(text)
    }
}

fn uid_in_slice(slice: &[u8]) -> Option<&[u8]> {
    let mut upwards = slice.rsplit(|&byte| byte == b'-');
    let uid = upwards.next()?.strip_prefix(b"pod")?;
    let holder = match upwards.next()? {
        b"burstable" | b"besteffort" => upwards.next()?,
        holder => holder,
    };
    (holder == b"kubepods").then_some(uid)
}

/// If `name` matches the `pattern`, which has at most one `*`, returns what that stands for.
pub(super) fn starred<'a>(pattern: &[u8], name: &'a [u8]) -> Option<&'a [u8]> {
    // Byte by byte, since interrupts may be off and most patterns differ at the first.
    let (mut pattern, mut name) = (pattern, name);
    loop {
        match (pattern, name) {
            ([b'*', suffix @ ..], _) => return name.strip_suffix(suffix),
            ([], []) => return Some(name),
            ([wanted, later @ ..], [found, rest @ ..]) if wanted == found => {
                (pattern, name) = (later, rest);
            }
            _ => return None,
        }
    }
}
