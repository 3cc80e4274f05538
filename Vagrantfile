# A VM that is ready for Rainfade:
#
#   vagrant up
#   vagrant ssh -c 'cd /vagrant && sudo ./lab demo'

CPUS = 2
MEMORY_MB = 2048
DASHBOARD_PORT = 8750
# Outside the shared folder, which may not hold symbolic links and may have the host's own .venv.
VENV = "/opt/rainfade".freeze

Vagrant.configure("2") do |config|
  config.vm.box = "debian/bookworm64"
  config.vm.hostname = "rainfade"

  # The dashboard binds to the VM's loopback, which a forwarded_port of VirtualBox cannot reach.
  # So `vagrant ssh` forwards its port, to the host's loopback only.
  config.ssh.extra_args = ["-L", "127.0.0.1:#{DASHBOARD_PORT}:127.0.0.1:#{DASHBOARD_PORT}"]

  config.vm.provider "virtualbox" do |vm|
    vm.cpus = CPUS
    vm.memory = MEMORY_MB
  end

  config.vm.provider "libvirt" do |vm, override|
    vm.cpus = CPUS
    vm.memory = MEMORY_MB
    override.vm.synced_folder ".", "/vagrant", type: "rsync",
                                               rsync__exclude: [".venv/", "results/"]
  end

  config.vm.provision "shell", inline: <<~SHELL
    set -e
    grep -q RAINFADE_VENV /etc/environment || echo RAINFADE_VENV=#{VENV} >>/etc/environment
    echo 'Defaults env_keep += RAINFADE_VENV' >/etc/sudoers.d/rainfade
    cd /vagrant
    RAINFADE_VENV=#{VENV} ./lab setup
    ln -sf #{VENV}/bin/rainfade #{VENV}/bin/pytest /usr/local/bin/
  SHELL
end
