package lab

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
)

// The guests differ only in their kernels.
var kernelRoots = map[Place]Root{
	Newest: {Suite: "sid", Packages: []string{"linux-image-cloud-amd64", "busybox-static"}, Unpacked: true},
	Oldest: {Suite: "bookworm", Packages: []string{"linux-image-cloud-amd64", "busybox-static"}, Unpacked: true},
}

// image is the files that a guest boots from.
type image struct{ kernel, initramfs, system, modules string }

const makeSystemDisk = `mkfs.ext4 -q -O ^has_journal -d "$1" "$2" 3G`

// makeBootFiles fills the directory $2 from the kernel's packages in $1.
const makeBootFiles = `mkdir -p "$2/initramfs/dev" "$2/initramfs/root" "$2/tree/lib"
cd "$2"
cp -a "$(dirname "$(find "$1" -type d -path '*/lib/modules/*-amd64' -prune)")" tree/lib/modules
version=$(ls tree/lib/modules)
cp "$(find "$1" -type f -name 'vmlinuz*' -size +1M | head -n 1)" kernel
# The guest would take long to unpack them.
find tree -name '*.ko.xz' -exec unxz {} +
depmod -b tree "$version"
mkfs.ext4 -q -O ^has_journal -d tree/lib/modules modules 1G

cp "$(find "$1" -type f -path '*/bin/busybox')" initramfs/busybox
{
	echo '#!/busybox sh'
	modprobe -d tree -S "$version" --show-depends -a virtio_pci virtio_blk ext4 | awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
		while read -r module; do
			cp "$module" initramfs
			echo "/busybox insmod /${module##*/}"
		done
	cat <<-'END'
		set -e
		/busybox mount -t devtmpfs dev /dev
		/busybox mount -t ext4 /dev/vda /root
		/busybox mkdir -p /root/usr/lib/modules /root/job
		/busybox mount -t ext4 /dev/vdb /root/usr/lib/modules
		/busybox mount -t tmpfs job /root/job
		/busybox tar -xf /dev/vdc -C /root/job
		/busybox mount --move /dev /root/dev
		/busybox mount -t proc proc /root/proc
		/busybox mount -t sysfs sys /root/sys
		exec /busybox switch_root /root /job/run
	END
} >initramfs/init
chmod +x initramfs/init
(cd initramfs && find . | ./busybox cpio -o -H newc 2>/dev/null) >initramfs.cpio
rm -r tree initramfs`

func ensureImage(place Place) (image, error) {
	system, errSystem := derive("system", newestRoot, makeSystemDisk)
	boot, errBoot := derive("boot", kernelRoots[place], makeBootFiles)
	return image{
		kernel: filepath.Join(boot, "kernel"), initramfs: filepath.Join(boot, "initramfs.cpio"),
		system: system, modules: filepath.Join(boot, "modules"),
	}, errors.Join(errSystem, errBoot)
}

// derive caches what a script makes at $2 from the root at $1.
func derive(name string, root Root, script string) (string, error) {
	dir, err := root.Ensure()
	if err != nil {
		return "", err
	}
	return Cached(name, dir+script, func(path string) error { return shell(script, dir, path) })
}

func shell(script string, arguments ...string) error {
	output, err := exec.Command("sh", append([]string{"-ec", "PATH=$PATH:/usr/sbin:/sbin\n" + script, "sh"}, arguments...)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%.40s...: %w\n%s", script, err, output)
	}
	return nil
}
