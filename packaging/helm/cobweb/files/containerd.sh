# Points containerd at this machine's node for each registry named in the arguments,
# until the pod stops. containerd reads the files at each pull, and goes to the
# registry itself when the node doesn't answer. Settings that aren't ours are left alone.
set -eu
mark="# Written by the Cobweb release $RELEASE, which removes it when its pod stops."
case $HOST_IP in *:*) HOST_IP="[$HOST_IP]" ;; esac

remove() {
	for file in "$CONFIG_PATH"/*/hosts.toml; do
		if [ -f "$file" ] && [ "$(head -n 1 "$file")" = "$mark" ]; then
			rm "$file"
			rmdir "${file%/*}" 2>/dev/null || true
		fi
	done
}
trap remove EXIT
trap 'exit 0' TERM INT
remove # A pod that was killed may have served other registries.

for registry; do
	file=$CONFIG_PATH/$registry/hosts.toml
	# Even certificates count, which containerd would ignore beside a hosts.toml.
	if [ -n "$(ls -A "${file%/*}" 2>/dev/null)" ]; then
		echo "$registry has settings of its own, so it isn't pulled through Cobweb; remove them and restart this pod"
		continue
	fi
	mkdir -p "${file%/*}"
	printf '%s\n[host."http://%s:%s"]\n  capabilities = ["pull", "resolve"]\n' "$mark" "$HOST_IP" "$HOST_PORT" >"$CONFIG_PATH/.cobweb"
	mv "$CONFIG_PATH/.cobweb" "$file"
	echo "wrote $file"
done

while :; do
	sleep 3600 &
	wait $! # Unlike sleep, this gives way to a signal.
done
