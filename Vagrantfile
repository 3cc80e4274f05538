# A VM that is ready for Rainfade. docs/vagrant.md has the details.
#
#   sudo ./lab box    # or set RAINFADE_BOX to a box's file, its URL, or the name of an added box
#   vagrant up
#   vagrant ssh -c 'cd /vagrant && sudo ./lab demo'

require "digest"

# Vagrant may load this file twice, so these are not constants.
cpus = 2
memory_mb = 2048
dashboard_port = 8750

chosen = ENV.fetch("RAINFADE_BOX", "").strip
checksum = ENV.fetch("RAINFADE_BOX_SHA256", "").strip.downcase
emulate = ENV["RAINFADE_EMULATE"] == "1" || !File.exist?("/dev/kvm")

# Returns the box's name, and its file or URL unless it has to have been added already.
# Vagrant never reads a source again once it knows the name, so a new source gets a new name.
find_box = lambda do |provider|
  built = File.expand_path("boxes/rainfade-#{provider}.box", __dir__)
  source = chosen.empty? ? built : chosen
  named = ->(*identity) { "rainfade-#{Digest::SHA256.hexdigest([*identity, checksum].join(" "))[0, 8]}" }
  if source.match?(%r{\A[a-z]+://}i)
    [named.call(source), source]
  elsif File.file?(file = File.expand_path(source))
    [named.call(file, File.size(file), File.mtime(file).to_i), file]
  else
    [chosen.empty? ? "rainfade" : chosen, nil]
  end
end

no_box = lambda do |provider|
  cause = if chosen.empty?
            "Rainfade has no box for #{provider} yet."
          else
            "RAINFADE_BOX is '#{chosen}', which is not a file, a URL or an added box for #{provider}."
          end
  <<~TEXT
    #{cause} Do one of these, and run `vagrant up` again:
      - On Debian or Ubuntu, build the box: sudo ./lab box #{provider}
      - Copy rainfade-#{provider}.box from someone who has built it into the clone's folder `boxes`.
      - Set RAINFADE_BOX to that file, to its URL, or to a name from `vagrant box list`.
    docs/vagrant.md also has routes for Windows and macOS that need no box.
  TEXT
end

Vagrant.configure("2") do |config|
  use_box = lambda do |settings, provider|
    settings.vm.box, source = find_box.call(provider)
    settings.vm.box_url = source if source
  end

  config.vm.box = chosen.empty? ? "rainfade" : chosen
  config.vm.box_check_update = false
  unless checksum.empty?
    config.vm.box_download_checksum_type = "sha256"
    config.vm.box_download_checksum = checksum
  end
  config.vm.hostname = "rainfade"

  # Without this, Vagrant would ask its public registry for a name that it does not know.
  config.trigger.before :up do |trigger|
    trigger.name = "Look for the box"
    trigger.ruby do |env, machine|
      next if machine.id || machine.box || machine.config.vm.box_url

      env.ui.error(no_box.call(machine.provider_name))
      # Vagrant would add a backtrace to an exception from here.
      exit! 1
    end
  end

  # The dashboard binds to the VM's loopback, which a forwarded_port cannot reach. So `vagrant ssh`
  # forwards its port, to the host's loopback only. Other commands must not, because rsync's
  # connection would keep the port for ten minutes.
  if ARGV.find { |word| !word.start_with?("-") } == "ssh"
    config.ssh.extra_args = ["-L", "127.0.0.1:#{dashboard_port}:127.0.0.1:#{dashboard_port}"]
  end

  config.vm.provider "virtualbox" do |vm, override|
    use_box.call(override, "virtualbox")
    vm.cpus = cpus
    vm.memory = memory_mb
    # The kernel's own vboxsf mounts the shared folder.
    vm.check_guest_additions = false
    # VirtualBox needs an I/O APIC for a second CPU, and the box's clock is in UTC.
    vm.customize ["modifyvm", :id, "--ioapic", "on", "--rtcuseutc", "on"]
  end

  config.vm.provider "libvirt" do |vm, override|
    use_box.call(override, "libvirt")
    vm.cpus = cpus
    vm.memory = memory_mb
    if emulate
      vm.driver = "qemu"
      # This model has the x86-64-v2 instructions that NumPy needs, and no AVX to emulate.
      vm.cpu_mode = "custom"
      vm.cpu_model = "Nehalem"
      override.vm.boot_timeout = 900
    end
    # The leading slash keeps `results` from matching the package testbed/results.
    excluded = %w[/.venv/ /boxes/ /results/ __pycache__/ .*_cache/]
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: excluded
  end

  config.vm.provision "shell", inline: "bash /vagrant/tools/box/provision"
end
