#!/bin/sh
# Installs the Debian packages that the radio and browser tests need, where that is possible.
# The daemon iiod is installed only in CI.
# With the argument "rays", it installs the LLVM that Sionna RT needs.
missing=""
if [ "${1:-}" = rays ]; then
    ls /usr/lib/*/libLLVM*.so* 2>/dev/null | grep -Eq 'LLVM(-|\.so\.)(19|[2-9][0-9])' || missing="libllvm19"
else
    command -v iio_info >/dev/null || missing="libiio0 libiio-utils"
    [ -x /usr/sbin/iiod ] || [ -z "${CI:-}" ] || missing="$missing iiod"
    command -v chromium >/dev/null || missing="$missing chromium"
fi
[ -n "$missing" ] || exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo -n"
if command -v apt-get >/dev/null && $as_root true 2>/dev/null; then
    $as_root apt-get update -qq
    # The package would start iiod as a service, which listens on every interface.
    case "$missing" in *iiod*) $as_root systemctl mask iiod.service >/dev/null 2>&1 || true ;; esac
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing >/dev/null && exit 0
fi
echo "Could not install: $missing. The tests that need them are skipped."
