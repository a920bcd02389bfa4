# Process 1 of a page's machine, in namespaces of its own. It builds a root file system in memory, prints its process id
# on the real machine, and lives until its input ends. Arguments: an empty folder, and the project.
set -euo pipefail
memory=$1 project=$2
read -r pid _ < /proc/self/stat
mount -t tmpfs tmpfs "$memory"
root=$memory/root
mkdir "$root"
mount -t tmpfs -o mode=755 tmpfs "$root"

# Shows the real folder $1 at $2, and keeps every change to it in memory.
overlay() {
  local layer
  layer=$(mktemp -d -p "$memory")
  mkdir -p "$layer/upper" "$layer/work" "$root$2"
  mount -t overlay overlay -o "lowerdir=$1,upperdir=$layer/upper,workdir=$layer/work" "$root$2"
}

for folder in /usr /etc /var; do overlay $folder $folder; done
for link in /bin /sbin /lib /lib64; do [ ! -L $link ] || cp -P $link "$root"; done
mkdir -p "$root"/{dev/pts,home,opt,proc,root,run,srv,sys}
mkdir -m 1777 "$root"/{tmp,dev/shm,run/lock}
for device in null zero random urandom tty; do cp -a /dev/$device "$root/dev"; done
ln -s /proc/self/fd "$root/dev/fd"
ln -s fd/0 "$root/dev/stdin"
ln -s fd/1 "$root/dev/stdout"
ln -s fd/2 "$root/dev/stderr"
# Read-only, because most of the kernel's settings belong to no namespace.
mount -t proc -o ro proc "$root/proc"
mount -t sysfs -o ro sysfs "$root/sys"

clone=/home/reader/mooring
mkdir -p "$root$clone"
git -C "$project" ls-files -z --cached --others --exclude-standard ':!node_modules' ':!.cache' |
  tar -C "$project" --create --null --ignore-failed-read --files-from - dist | tar -C "$root$clone" --extract
# Or `npm start` would take the installed packages for outdated.
touch -d @0 "$root$clone/package-lock.json"
chown -R 2000:2000 "$root/home/reader"
overlay "$(realpath "$project/node_modules")" $clone/node_modules
chown 2000:2000 "$root$clone/node_modules"

shift 2
while [ $# -gt 0 ]; do
  overlay "$1" "$2"
  shift 2
done

ip link set lo up
hostname manual
cd "$root"
mkdir real
pivot_root . real
umount --lazy /real
rmdir /real

printf '127.0.0.1 localhost manual\n' > /etc/hosts
echo 'reader:x:2000:2000::/home/reader:/bin/bash' >> /etc/passwd
echo 'reader:*:20000::::::' >> /etc/shadow
echo 'reader:x:2000:' >> /etc/group
echo 'reader ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/reader
# With no network, a page's `apt-get install` must be content with the version that is there.
echo 'APT::Get::Upgrade "false";' > /etc/apt/apt.conf.d/99no-upgrade

echo "$pid"
read -r _
